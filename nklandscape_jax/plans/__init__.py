"""A plan for a table, and its files.

`_plan` has the question, a `Decision`, and the answer, a `Plan`. `_goals` adds floors and rules to
the question. `_optimize` or `_climb` answers it, and `_studies` adds to the answer. `_record` turns
that into plain data, and `_files` writes it with `_sheets`; a new format of file is added there.
"""
