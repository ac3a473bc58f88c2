"""Grids of ensembles. `carry_out` in `_sweep` goes through the whole of one.

1. `_request` reads what a user asks for into a `_design`, which has `_cells` and their `_values`,
   and into the `_code` that runs it.
2. `_files` takes up the runs that are on the disk. To check a user's function, `_replay` computes
   some of them again, and `_agreement` compares the two.
3. The engine computes the other runs in blocks, which `_results` or a `_summary` takes in.
   Under a `_precision`, each cell's `_moments` decide whether it gets more.
4. `_files` appends each block to a `_journal`, and writes the `_dataset` to the `_disk`.

`_merge`, `_sensitivity` with `_sobol`, and `_statistics` with `_uncertainty` build on those.
"""
