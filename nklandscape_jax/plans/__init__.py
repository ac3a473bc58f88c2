"""A plan for a table, and its files.

A `Decision` is the question, `_optimize` and `_studies` answer it with a `Plan`, and `_record`
turns that into plain data. A new format of file is added in `_write`.
"""
