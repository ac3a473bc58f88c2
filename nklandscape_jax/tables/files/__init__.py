"""From bytes to cells. A new file format is added in `_sources`."""
