"""A scenario, and how problems and starts are drawn from it."""
