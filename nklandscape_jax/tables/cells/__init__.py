"""Cells, and the text and numbers in them."""
