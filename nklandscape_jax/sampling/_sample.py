"""Random problems (section 2.2 of the paper).

A scenario is first turned into `SamplingTables`, which serve all its draws. A draw then has two
stages, the links and the rest, so that cells of a sweep that agree in the first can share it.
Sizes are traced: a draw fills any larger shape with unlinked policies and targets of weight 0.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from .._arrays import real_dtype
from ..backends._compiling import kept_by_shard
from ..backends._interface import backend
from ..model._assumptions import DEFAULTS
from ..model._checks import check_memory
from ..model._problem import Problem, Shape, unchecked_problem
from ._beta import Quantiles, beta_quantiles, look_up, position
from ._parameters import RANGES, RIVALS
from ._random import Stream, typed_key, uniform, words
from ._scenario import Scenario, given, require_scenario
from ._start import Proposal, unit_proposal

# The parameters that set each of the three Betas: that of a policy's chance of a link, that of a
# link's impact, and that of a weight's chance of a point.
BETAS = (("n_targets", "mu_k", "density", "beta_k"), ("mu_c", "beta_c"), ("mu_w", "beta_w"))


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
    arguments = typed_key(key), sampling_tables(scenario)
    return kept_by_shard(_draw_problem, arguments, (shape, scenario.levels))


# What all the draws of one scenario share


class SamplingTables(NamedTuple):
    """A scenario, prepared for drawing from.

    Attributes:
        parameters: Its numbers by name, sizes included. `budget` and `mu_k` hold the totals,
            whichever way they were given.
        is_sound: Whether they are in their ranges, which traced ones may not be.
        betas: The arguments of `beta_quantiles` for each of `BETAS`.
        quantiles: Its results.
        start: The distribution from which starts are proposed.
    """

    parameters: dict[str, Float[Array, ""]]
    is_sound: Bool[Array, ""]
    betas: Float[Array, "3 3"]
    quantiles: tuple[Quantiles, ...]
    start: Proposal

    def size(self, name: str) -> Int[Array, ""]:
        return self.parameters[name].astype(jnp.int32)


def sampling_tables(scenario: Scenario) -> SamplingTables:
    """Prepare one scenario for drawing from."""
    return kept_by_shard(_tables, (scenario_numbers(scenario),), (scenario.levels,))


def scenario_numbers(scenario: Scenario, **changes: ArrayLike) -> dict[str, ArrayLike]:
    """List a scenario's numbers by name, with some changed. The changes may be unchecked columns.

    Of two rivals, the one that is not given is 0. One program then serves either.
    """
    displaced = {RIVALS[name]: 0.0 for name in changes if name in RIVALS}
    numbers = dict.fromkeys(RIVALS, 0.0) | given(scenario) | displaced | changes
    del numbers["levels"]  # which is static
    return numbers


@functools.partial(jax.jit, static_argnums=1)
def _tables(numbers: dict[str, ArrayLike], levels: int) -> SamplingTables:
    tables = tables_without_quantiles(numbers, levels)
    quantiles = jax.lax.map(lambda arguments: beta_quantiles(*arguments), tables.betas)
    return tables._replace(quantiles=tuple(quantiles))


@functools.partial(jax.jit, static_argnums=1)
def tables_without_quantiles(numbers: dict[str, ArrayLike], levels: int) -> SamplingTables:
    """Prepare all but the quantiles, which take most of the time, and which scenarios may share."""
    real = real_dtype()
    # The barrier keeps XLA from folding constants, which rounds differently: a scenario must give
    # the same problems in every program. One barrier for all would have no derivative in JAX 0.12.
    values = {n: jax.lax.optimization_barrier(jnp.asarray(v, real)) for n, v in numbers.items()}
    single = {name: value.astype(jnp.float32) for name, value in values.items()}

    values["budget"] += _product(values.pop("budget_per_policy"), values["n_policies"])
    mu_k = single["mu_k"] + _product(single["density"], single["n_targets"])
    values["mu_k"] = mu_k.astype(real)
    del values["density"]

    in_range = [RANGES[n].holds(v, values["n_targets"]) for n, v in values.items() if n in RANGES]
    betas = [
        [mu_k - 1, single["n_targets"] - mu_k, single["beta_k"]],
        [single["mu_c"] + 1, 1 - single["mu_c"], single["beta_c"]],
        [single["mu_w"] - 1, 10 - single["mu_w"], single["beta_w"]],
    ]
    return SamplingTables(
        parameters=values,
        is_sound=jnp.stack(in_range).all(),
        betas=jnp.array(betas),
        quantiles=(),
        start=unit_proposal(values["n_policies"], levels, values["budget"]),
    )


def _product(rate: Float[Array, ""], size: Float[Array, ""]) -> Float[Array, ""]:
    """Multiply, so that 0.29 a policy for 100 policies is 29 units, and not 28.99999."""
    total = rate * size
    whole = jnp.round(total)
    is_whole = jnp.abs(total - whole) <= 2 * jnp.finfo(total.dtype).eps * total
    return jnp.where(is_whole, whole, total)


# One draw


@functools.partial(jax.jit, static_argnums=(2, 3))
def _draw_problem(key: PRNGKeyArray, tables: SamplingTables, shape: Shape, levels: int) -> Problem:
    return draw_rest(key, tables, draw_links(key, tables, shape), levels)


def draw_links(key: PRNGKeyArray, tables: SamplingTables, shape: Shape) -> Float[Array, "M N"]:
    """Draw the links, each with its place in the table of impacts; -1 stands for no link.

    A policy has one sure target, and each of the others with a chance drawn from the Beta. By
    symmetry that is 1 + BetaBinomial(M − 1) distinct targets, all sets of them equally likely.
    """
    n_targets = tables.size("n_targets")
    skew = tables.parameters.get("target_skew")
    for_chance, for_sure = backend().stored(lambda: words(key, Stream.POLICIES, (1, shape[1])))

    def chances_and_sure_targets() -> tuple[Float[Array, "1 N"], Int[Array, "1 N"]]:
        chance = look_up(tables.quantiles[0], position(for_chance))
        return chance, (for_sure % n_targets.astype(jnp.uint32)).astype(jnp.int32)

    chance, sure_target = backend().stored(chances_and_sure_targets)

    def places(first: Array | int, count: int) -> Float[Array, "count N"]:
        """Draw the links to so many targets, from the first of them on."""
        target = first + jax.lax.broadcasted_iota(jnp.int32, (count, shape[1]), 0)
        policy = jax.lax.broadcasted_iota(jnp.int32, target.shape, 1)
        inside = (target < n_targets) & (policy < tables.size("n_policies"))
        for_link, for_impact = words(key, Stream.LINKS, target.shape, first)
        links = inside & ((uniform(for_link) < chance) | (target == sure_target))
        if skew is not None:
            links = _skewed(key, links, inside, skew)
        return jnp.where(links, position(for_impact), -1)

    if skew is not None:  # which needs all the targets at once
        return backend().stored_matrix(lambda: places(0, shape[0]))
    return backend().matrix_by_rows(places, shape)


def _skewed(
    key: PRNGKeyArray, links: Bool[Array, "M N"], inside: Bool[Array, "M N"], skew: Float[Array, ""]
) -> Bool[Array, "M N"]:
    """Draw each policy's targets again, as many as before, with odds j ** -skew for target j.

    Each target arrives after an exponential wait with those odds as its rate, and the first to
    arrive are taken. That is the same as drawing them in turn without replacement.
    """
    log_wait = jnp.log(-jnp.log1p(-uniform(words(key, Stream.SKEW, links.shape)[0])))
    j = jnp.arange(1, len(links) + 1, dtype=jnp.float32)[:, None]
    arrival = jnp.where(inside, log_wait + skew.astype(jnp.float32) * jnp.log(j), jnp.inf)
    order = jnp.argsort(jnp.argsort(arrival, axis=0), axis=0).astype(jnp.int32)
    return order < links.sum(axis=0, keepdims=True, dtype=jnp.int32)


def draw_rest(
    key: PRNGKeyArray, tables: SamplingTables, places: Float[Array, "M N"], levels: int
) -> Problem:
    """Make a problem of the links from `draw_links`. An unsound scenario gives NaN impacts."""
    impact_table = jnp.where(tables.is_sound, 2 * tables.quantiles[1] - 1, jnp.nan)

    def impacts_at(places: Array) -> Array:
        return jnp.where(places >= 0, look_up(impact_table, places), 0)

    eta = tables.parameters["eta"]
    return unchecked_problem(
        impacts=backend().looked_up(impacts_at, places).astype(eta.dtype),
        weights=_draw_weights(key, tables, len(places)).astype(eta.dtype),
        budget=tables.parameters["budget"],
        levels=levels,
        eta=eta,
        links=places >= 0,
        **{name: value for name, value in tables.parameters.items() if name in DEFAULTS},
    )


def _draw_weights(key: PRNGKeyArray, tables: SamplingTables, length: int) -> Int[Array, " M"]:
    """Give each target one point, and each of nine more with a chance drawn from the Beta."""
    drawn = backend().stored(lambda: words(key, Stream.WEIGHTS, (10, length))[0])

    def weights() -> Int[Array, " M"]:
        chance = look_up(tables.quantiles[2], position(drawn[0]))
        points = 1 + sum((uniform(word) < chance).astype(jnp.int32) for word in drawn[1:])
        return jnp.where(jnp.arange(length, dtype=jnp.int32) < tables.size("n_targets"), points, 0)

    return backend().stored(weights)
