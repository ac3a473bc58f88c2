"""Where the policies and the targets are in a grid of cells: steps 1 to 3 of `read_table`.

`_sheets` and `_block` find the table. `_plain` reads one that is tagged, `_long` one with a link in
each row, and `_names` and `_wide` any other. The result is two `Side`s, which `_side` defines.
"""
