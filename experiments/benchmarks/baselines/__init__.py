"""Implementations that share no code with the package: answers and speeds to compare with."""
