"""Random words addressed by position, so that padding and batching cannot change a draw.

The cipher is JAX's own, Threefry-2x32 (Salmon et al., 2011). It is written out because on a CPU
JAX runs it as a loop over whole arrays, which XLA cannot fuse with the arithmetic that follows.

Our draws read only a key's bits, so any kind of key serves. JAX's own draws from the "rbg" kinds
change under `vmap`, so code that may make those must go through its runs one at a time.
"""

import enum
import functools

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray, UInt32

from .._arrays import Values
from .._errors import InputError
from ..backends._compiling import kept, negligible
from ..backends._vmap import one_at_a_time

Words = tuple[UInt32[Array, "*shape"], UInt32[Array, "*shape"]]

_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))


class Stream(enum.IntEnum):
    """Independent uses of one key."""

    POLICIES = 0
    LINKS = 1
    WEIGHTS = 2
    SKEW = 3
    START = 4
    SHAKE = 5
    RULE = 6
    METHOD = 7


def seed_key(seed: int) -> PRNGKeyArray:
    """The key of a sweep or a command with this seed."""
    return _key_and_a_fold(np.uint32(seed), _default_kind())[0]


def random_stream() -> str:
    """A fingerprint of JAX's part in the draws: making a key, and folding a run into it."""
    _, folded = _key_and_a_fold(np.uint32(2**31 + 5), _default_kind())
    return "".join(f"{int(word):08x}" for word in np.asarray(folded))


def _default_kind() -> str:
    """JAX's default kind of key. A change in it causes no new trace, so it is made an argument."""
    return jax.config.jax_default_prng_impl  # pyright: ignore


@functools.partial(kept, static_argnums=(1,), work=negligible)
def _key_and_a_fold(
    seed: UInt32[Array, ""], kind: str
) -> tuple[PRNGKeyArray, UInt32[Array, " words"]]:
    """Make a key, and fold a run into it. As one program, the two compile sooner than apart."""
    key = jax.random.key(seed, impl=kind)
    return key, jax.random.key_data(jax.random.fold_in(key, 7))


def typed_key(key: PRNGKeyArray) -> PRNGKeyArray:
    """Read a user's key, typed or legacy, as one typed key."""
    dtype = getattr(key, "dtype", None)
    if dtype == np.uint32 and key.shape in ((2,), (4,)):
        return jax.random.wrap_key_data(key)
    if dtype is None or not jnp.issubdtype(dtype, jax.dtypes.prng_key) or key.shape:
        raise InputError(
            f"key must be one JAX key, as in jax.random.key(0); got {key!r:.60}. "
            "For many keys, use jax.vmap."
        )
    return key


def run_keys(key: PRNGKeyArray, runs: Int[Values, " runs"]) -> PRNGKeyArray:
    """Fold each run's number into a key, as a loop of `jax.random.fold_in` would."""
    fold_in = jax.random.fold_in
    if str(key.dtype) == "key<urbg>":  # "unsafe_rbg", which `vmap` would fold in another way
        fold_in = functools.partial(one_at_a_time, fold_in)
    return jax.vmap(fold_in, (None, 0))(key, runs)


@jax.jit
def threefry(key: Words, first: UInt32[Array, "*shape"], second: UInt32[Array, "*shape"]) -> Words:
    """Encrypt two counters with a key, in 20 rounds, to give two random words."""
    schedule = (*key, key[0] ^ key[1] ^ np.uint32(0x1BD11BDA))
    a = first + schedule[0]
    b = second + schedule[1]
    for block in range(1, 6):
        for turn in _ROTATIONS[(block - 1) % 2]:
            a = a + b
            b = a ^ (b << np.uint32(turn) | b >> np.uint32(32 - turn))
        a = a + schedule[block % 3]
        b = b + schedule[(block + 1) % 3] + np.uint32(block)
    return a, b


def words(
    key: PRNGKeyArray, stream: Stream, shape: tuple[int, ...], skip: Array | int = 0
) -> Words:
    """Draw two matrices of random words, in which a word depends on its row and column alone.

    Rows are numbered from `skip`.
    """
    data = jax.random.key_data(key)
    if data.size == 4:  # an "rbg" key, whose two halves may be equal
        data = data[:2] + 2 * data[2:]
    # Streams count down from the top of the range, far from the counters of jax.random itself.
    offset = np.uint32((15 - stream) << 28)
    rows = jax.lax.broadcasted_iota(np.uint32, shape, 0) + jnp.asarray(skip, np.uint32)
    columns = jax.lax.broadcasted_iota(np.uint32, shape, 1)
    return threefry((data[0], data[1]), rows + offset, columns)


def derived_key(key: PRNGKeyArray, stream: Stream, number: Array | int = 0) -> PRNGKeyArray:
    """A key that is independent of all else that is drawn from `key`, by us or by `jax.random`."""
    first, second = words(key, stream, (1, 1), number)
    return jax.random.wrap_key_data(jnp.concatenate([first[0], second[0]]), impl="threefry2x32")


def unused_key() -> PRNGKeyArray:
    """A key to pass to a function that is known not to read it."""
    return jax.random.wrap_key_data(jax.device_put(np.zeros(2, np.uint32)), impl="threefry2x32")


def key_shape() -> jax.ShapeDtypeStruct:
    """What a `derived_key` is like, to trace a function that takes one."""
    return jax.eval_shape(lambda: jax.random.key(0, impl="threefry2x32"))


def uniform(word: UInt32[Array, "*shape"]) -> Float[Array, "*shape"]:
    """Turn a word into a float32 from 0 up to 1."""
    return (word >> np.uint32(8)).astype(jnp.int32).astype(jnp.float32) * 2.0**-24
