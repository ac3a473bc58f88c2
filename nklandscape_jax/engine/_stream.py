"""Seeds, and a fingerprint of the random numbers that they give."""

import functools
from typing import Any

import jax
import numpy as np


def seed_key(seed: int) -> jax.Array:
    return jax.random.key(np.uint32(seed))


def random_stream() -> str:
    """A fingerprint of JAX's part in the draws: making a key, and folding a run into it."""
    return _fingerprint(jax.config.jax_default_prng_impl, jax.random.fold_in)  # pyright: ignore


@functools.cache
def _fingerprint(_: Any, fold_in: Any) -> str:
    words = jax.random.key_data(fold_in(seed_key(2**31 + 5), 7))
    return "".join(f"{int(word):08x}" for word in np.asarray(words))
