"""A sweep on the disk: its file, its journal, and going on from them."""
