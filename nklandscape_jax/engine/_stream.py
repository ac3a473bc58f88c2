"""Seeds, and fingerprints of the random numbers that they give."""

import hashlib
from collections.abc import Callable
from types import ModuleType

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from .._jax._arrays import Values
from .._jax._platform import Device

ACCURATE = 16  # units in the last place; a CPU's functions are within about 5, a TPU's thousands


def seed_key(seed: int) -> PRNGKeyArray:
    return jax.random.key(np.uint32(seed))


def random_stream() -> str:
    """A fingerprint of JAX's part in the draws: making a key, and folding a run into it."""
    words = jax.random.key_data(jax.random.fold_in(seed_key(2**31 + 5), 7))
    return "".join(f"{int(word):08x}" for word in np.asarray(words))


def device_draws(device: Device) -> str:
    """How a device draws: its platform, and a fingerprint of its arithmetic if that is rough.

    Draws pass through logarithms and exponentials. Accurate ones differ in their last bit between
    releases and processors, which seldom changes a draw. Rough ones change several draws in 100.
    """
    points = np.linspace(2**-6, 1 - 2**-6, 256, dtype=np.float32)
    found = np.asarray(_on_device(jax.device_put(points, device)))
    exact = np.stack(_functions(np, lambda v: 1 / (1 + np.exp(-v)), points.astype(np.float64)))
    if (np.abs(found - exact) <= ACCURATE * np.abs(np.spacing(found))).all():
        return device.platform
    return f"{device.platform}-{hashlib.sha256(found.tobytes()).hexdigest()[:8]}"


@jax.jit
def _on_device(points: Float[Array, " n"]) -> Float[Array, "functions n"]:
    return jnp.stack(_functions(jnp, jax.nn.sigmoid, points))


def _functions(library: ModuleType, sigmoid: Callable[[Values], Values], u: Values) -> list[Values]:
    """Those that the draws use, each at arguments that float32 holds exactly."""
    names = ("exp", "exp2", "expm1", "log", "log1p", "sqrt", "arcsinh")
    return [sigmoid(4 * u), library.log1p(-u), *(getattr(library, name)(4 * u) for name in names)]
