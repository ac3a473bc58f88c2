"""Problems that several tests use."""

import nklandscape_jax as nk


def three(costs, budget, impacts=(1.0, 0.9, 0.8)):
    return nk.Problem([impacts], [1], budget, costs=costs)
