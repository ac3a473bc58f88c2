"""What a sweep is to compute: its cells, its settings, and the code that runs them."""
