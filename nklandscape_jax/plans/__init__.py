"""A result for a table, and its files. A new format of plan is added in `_write`."""
