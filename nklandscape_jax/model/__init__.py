"""The model: a problem, what may be spent on it, and the fitness of an allocation.

Nothing outside this package knows the shape of a target's response, how targets combine into F,
or how slopes follow from a problem. Read `_problem`, `_fitness`, `_response`, `_means` and
`_gains`.
"""
