"""Random problems (section 2.2 of the paper).

A draw has stages, so that cells of a sweep that agree in the early ones can share them. Each stage
pads to `shape`, with unlinked policies and targets of weight 0.
"""

import functools

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from .._jax._hints import stored_matrix, unfused
from .._jax._platform import on_accelerator, on_each_platform, traced_once
from .._jax._pytree import assemble
from .._jax._shards import shardwise
from ..model._limits import check_memory
from ..model._problem import Problem
from ._beta import look_up, position
from ._random import Stream, typed_key, uniform, words
from ._scenario import Scenario, require_scenario
from ._tables import SamplingTables, sampling_tables, scenario_arrays

Shape = tuple[int, int]  # (M, N)

_CELLS_AT_ONCE = 1000


@traced_once
def sample_problem(key: PRNGKeyArray, scenario: Scenario) -> Problem:
    """Draw a problem from a scenario. The draws are float32 in either precision.

    Args:
        key: A JAX key. The same key gives the same problem in every release.
        scenario: The distribution to draw from.

    Returns:
        A problem with unit costs, and no limits but the levels.

    >>> nk.sample_problem(jax.random.key(0), nk.Scenario()).impacts.shape
    (30, 100)
    """
    require_scenario(scenario)
    check_memory(scenario.n_policies, scenario.n_targets)
    shape = (scenario.n_targets, scenario.n_policies)
    tables = shardwise(sampling_tables, (scenario_arrays(scenario),), (scenario.levels,))
    return shardwise(draw_problem, (typed_key(key), tables), (shape, scenario.levels))


@functools.partial(jax.jit, static_argnums=(2, 3))
def draw_problem(key: PRNGKeyArray, tables: SamplingTables, shape: Shape, levels: int) -> Problem:
    places = draw_links(key, tables, shape)
    return problem_with(draw_impacts(places, tables), places, key, tables, levels)


def draw_links(key: PRNGKeyArray, tables: SamplingTables, shape: Shape) -> Float[Array, "M N"]:
    """Each link's place in the table of coefficients, and -1 where there is no link.

    A policy has one sure target, and each of the others with a chance drawn from the Beta. By
    symmetry that is 1 + BetaBinomial(M − 1) distinct targets, all sets of them equally likely.
    """
    for_chance, for_sure = unfused(lambda: words(key, Stream.POLICIES, (1, shape[1])))

    def reach() -> tuple[Float[Array, "1 N"], Int[Array, "1 N"]]:
        sure = (for_sure % tables.n_targets.astype(jnp.uint32)).astype(jnp.int32)
        return look_up(tables.quantiles[0], position(for_chance)), sure

    chances, sure = unfused(reach)

    def places(first: Array | int, rows: int) -> Float[Array, "rows N"]:
        target = first + jax.lax.broadcasted_iota(jnp.int32, (rows, shape[1]), 0)
        policy = jax.lax.broadcasted_iota(jnp.int32, target.shape, 1)
        inside = (target < tables.n_targets) & (policy < tables.n_policies)
        for_link, for_coefficient = words(key, Stream.LINKS, target.shape, first)
        links = inside & ((uniform(for_link) < chances) | (target == sure))
        if tables.target_skew is not None:
            links = _skewed(key, links, inside, tables.target_skew)
        return jnp.where(links, position(for_coefficient), -1)

    def all_places() -> Float[Array, "M N"]:
        if on_accelerator() or tables.target_skew is not None:
            return stored_matrix(lambda: places(0, shape[0]))
        # XLA would share out a larger piece among a CPU's threads, which costs more than it saves.
        rows = min(max(_CELLS_AT_ONCE // shape[1], 1), shape[0])
        firsts = jnp.arange(0, shape[0], rows, dtype=jnp.int32)
        pieces = jax.lax.map(lambda first: unfused(lambda: places(first, rows)), firsts)
        return pieces.reshape(-1, shape[1])[: shape[0]]

    return on_each_platform(all_places)


def draw_impacts(places: Float[Array, "M N"], tables: SamplingTables) -> Float[Array, "M N"]:
    table = jnp.where(tables.sound, 2 * tables.quantiles[1] - 1, jnp.nan)

    def impacts(places: Array) -> Float[Array, "M N"]:
        return jnp.where(places >= 0, look_up(table, places), 0)

    # A look-up would keep a CPU from vectorising whatever it was fused with.
    return on_each_platform(
        lambda: impacts(places.T).T if on_accelerator() else unfused(impacts, places)
    )


def problem_with(
    impacts: Float[Array, "M N"],
    places: Float[Array, "M N"],
    key: PRNGKeyArray,
    tables: SamplingTables,
    levels: int,
) -> Problem:
    """The last stage draws the weights: 1, and nine more points with a chance from the Beta."""
    n_targets, real = len(impacts), tables.eta.dtype
    for_weights = unfused(lambda: words(key, Stream.WEIGHTS, (10, n_targets))[0])

    def weights() -> Int[Array, " M"]:
        chance = look_up(tables.quantiles[2], position(for_weights[0]))
        points = 1 + sum((uniform(word) < chance).astype(jnp.int32) for word in for_weights[1:])
        return jnp.where(jnp.arange(n_targets, dtype=jnp.int32) < tables.n_targets, points, 0)

    return assemble(
        Problem,
        impacts=impacts.astype(real),
        weights=unfused(weights).astype(real),
        budget=tables.budget,
        levels=levels,
        eta=tables.eta,
        links=places >= 0,
        **dict.fromkeys(("costs", "lowest", "highest", "_exact")),
    )


def _skewed(
    key: PRNGKeyArray, links: Bool[Array, "M N"], inside: Bool[Array, "M N"], skew: Array
) -> Bool[Array, "M N"]:
    """The same out-degrees, each target drawn in turn with odds j ** -skew (Gumbel top-k)."""
    noise = jnp.log(-jnp.log1p(-uniform(words(key, Stream.SKEW, links.shape)[0])))
    rank = jnp.arange(1, len(links) + 1, dtype=jnp.float32)[:, None]
    arrival = jnp.where(inside, noise + skew * jnp.log(rank), jnp.inf)
    order = jnp.argsort(jnp.argsort(arrival, axis=0), axis=0).astype(jnp.int32)
    return order < links.sum(axis=0, keepdims=True, dtype=jnp.int32)
