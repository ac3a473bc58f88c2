"""The fast formula for gains is used only with the terms that it was derived for."""

import jax.numpy as jnp
import pytest

import nklandscape_jax as nk
from nklandscape_jax.model import _response
from nklandscape_jax.model._scoring import scorer_of

PROBLEM = nk.Problem([[0.5, -0.2], [0.1, 0.3]], [1, 1], budget=4, eta=2)


def test_the_papers_terms_get_the_fast_formula():
    assert not scorer_of(PROBLEM).is_steep


@pytest.mark.parametrize(
    "term",
    [
        lambda s: 0.5 + 0.5 * s / (1 + abs(s)),
        lambda s: 0.5 + 0.5 * jnp.tanh(1.001 * s),
        lambda s: -jnp.logaddexp(0, -2 * s),
    ],
    ids=["softsign", "a little steeper", "logarithm"],
)
def test_other_terms_do_not(monkeypatch, term):
    monkeypatch.setattr(_response, "response", term)
    assert scorer_of(PROBLEM).is_steep
    assert scorer_of(PROBLEM, may_be_steep=False).is_steep
