"""Ensembles, sweeps and their store, sensitivity, and what a decision needs."""
