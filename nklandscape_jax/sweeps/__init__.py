"""Grids of ensembles: their designs, their results, their file, and sensitivity."""
