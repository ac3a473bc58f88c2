"""Neighbour scores, the climb, the optimiser and its bound, and whole landscapes."""
