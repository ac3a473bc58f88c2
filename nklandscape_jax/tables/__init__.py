"""From a user's file to a `Table`. Reading one imports no JAX.

`_read` runs the steps in order, so begin there. `files/` turns bytes into a grid of cells,
`layout/` finds the policies and targets in it, and `_scores` and `_attributes` read the numbers.
All of them build on `cells/`. Where a step is in doubt, `_hints` tries the ways to go on.
"""
