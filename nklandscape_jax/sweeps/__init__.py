"""Grids of ensembles, in one forward pass. `_sweep.carry_out` is the whole of it.

1. `_request` reads what a user asks for into a `design`.
2. The engine computes its runs in blocks, less those that `files._resume` finds on the disk.
3. The `results` take in each block.
4. The `files` store them.
"""
