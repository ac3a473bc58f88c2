"""Random problems (section 2.2 of the paper)."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from .._jax._arrays import real_dtype
from .._jax._pytree import assemble
from .._jax._shards import shardwise
from .._jax._stage import unfused
from ..model._limits import check_memory
from ..model._problem import Problem
from ._beta import Quantiles, beta_quantiles, look_up, position
from ._random import Stream, typed_key, uniform, words
from ._scenario import RANGES, Scenario, require_scenario
from ._start import Proposal, unit_proposal


class ScenarioArrays(NamedTuple):
    """A scenario as numbers alone, sizes included, so that one program serves many."""

    n_policies: Any
    n_targets: Any
    budget: Any
    budget_is_per_policy: Any
    reach: Any
    reach_is_density: Any
    beta_k: Any
    mu_c: Any
    beta_c: Any
    mu_w: Any
    beta_w: Any
    eta: Any
    target_skew: Any


class BetaTables(NamedTuple):
    """Three Betas: a policy's chance of a link, a coefficient, and a weight's chance of a point."""

    parameters: Float[Array, "3 3"]
    quantiles: Float[Array, "3 knots"]


class SamplingTables(NamedTuple):
    """All that the draws of one scenario share."""

    n_policies: Int[Array, ""]
    n_targets: Int[Array, ""]
    budget: Float[Array, ""]
    eta: Float[Array, ""]
    sound: Bool[Array, ""]
    tables: BetaTables
    target_skew: Float[Array, ""] | None
    start: Proposal


def numbers(scenario: Scenario) -> ScenarioArrays:
    s = scenario
    per_policy, by_density = s.budget is None, s.mu_k is None
    budget = s.budget_per_policy if per_policy else s.budget
    reach = s.density if by_density else s.mu_k
    rest = (s.beta_k, s.mu_c, s.beta_c, s.mu_w, s.beta_w, s.eta, s.target_skew)
    return ScenarioArrays(s.n_policies, s.n_targets, budget, per_policy, reach, by_density, *rest)


def _product(rate: Float[Array, ""], size: Float[Array, ""]) -> Float[Array, ""]:
    """0.29 a policy for 100 policies is 29 units, though the floats multiply to 28.99999."""
    total = rate * size
    whole = jnp.round(total)
    return jnp.where(jnp.abs(total - whole) <= 2 * jnp.finfo(total.dtype).eps * total, whole, total)


@functools.partial(jax.jit, static_argnums=1)
def sampling_tables(
    given: ScenarioArrays, levels: int, known: BetaTables | None = None
) -> SamplingTables:
    """BetaTables in `known` are used again where their parameters still hold."""
    real = real_dtype()
    # The barrier keeps XLA from folding constants, which rounds differently: a scenario must give
    # the same problems in every program. One barrier for all would have no derivative in JAX 0.12.
    given = jax.tree.map(lambda v: jax.lax.optimization_barrier(jnp.asarray(v, real)), given)
    single = jax.tree.map(lambda v: v.astype(jnp.float32), given)
    budget = _product(given.budget, given.n_policies)
    budget = jnp.where(given.budget_is_per_policy > 0, budget, given.budget)
    mu_k = _product(single.reach, single.n_targets)
    mu_k = jnp.where(single.reach_is_density > 0, mu_k, single.reach)

    values = given._asdict() | {"budget": budget, "mu_k": mu_k.astype(real)}
    tests = [
        test(values[name], given.n_targets)
        for name, (test, _) in RANGES.items()
        if values.get(name) is not None
    ]
    parameters = jnp.array(
        [
            [mu_k - 1, single.n_targets - mu_k, single.beta_k],
            [single.mu_c + 1, 1 - single.mu_c, single.beta_c],
            [single.mu_w - 1, 10 - single.mu_w, single.beta_w],
        ]
    )

    def table(row: tuple[Array, BetaTables | None]) -> Quantiles:
        wanted, old = row
        if old is None:
            return beta_quantiles(*wanted)
        same = (old.parameters == wanted).all()
        return jax.lax.cond(same, lambda: old.quantiles, lambda: beta_quantiles(*wanted))

    return SamplingTables(
        n_policies=given.n_policies.astype(jnp.int32),
        n_targets=given.n_targets.astype(jnp.int32),
        budget=budget,
        eta=given.eta,
        sound=jnp.stack(tests).all(),
        tables=BetaTables(parameters, jax.lax.map(table, (parameters, known))),
        target_skew=single.target_skew,
        start=unit_proposal(given.n_policies, levels, budget),
    )


def draw_problem(
    key: PRNGKeyArray, law: SamplingTables, shape: tuple[int, int], levels: int
) -> Problem:
    """One problem, padded to `shape` with unlinked policies and targets of weight 0."""
    chances, sure, weights = unfused(functools.partial(_margins, shape=shape), key, law)

    def places() -> Float[Array, "M N"]:
        """Each link's position in the table of coefficients, and -1 where there is no link."""
        target = jax.lax.broadcasted_iota(jnp.int32, shape, 0)
        policy = jax.lax.broadcasted_iota(jnp.int32, shape, 1)
        inside = (target < law.n_targets) & (policy < law.n_policies)
        for_link, for_coefficient = words(key, Stream.LINKS, shape)
        links = inside & ((uniform(for_link) < chances) | (target == sure))
        if law.target_skew is not None:
            links = _skewed(key, links, inside, law.target_skew)
        return jnp.where(links, position(for_coefficient), -1)

    place = unfused(places)
    links = place >= 0
    table = jnp.where(law.sound, 2 * law.tables.quantiles[1] - 1, jnp.nan)
    impacts = unfused(lambda: jnp.where(place >= 0, look_up(table, place), 0))

    real = law.eta.dtype
    return assemble(
        Problem,
        impacts=impacts.astype(real),
        weights=weights.astype(real),
        budget=law.budget,
        levels=levels,
        eta=law.eta,
        links=links,
        **dict.fromkeys(("costs", "lowest", "highest", "_exact")),
    )


def _margins(
    key: PRNGKeyArray, law: SamplingTables, shape: tuple[int, int]
) -> tuple[Float[Array, "1 N"], Int[Array, "1 N"], Int[Array, " M"]]:
    """Each policy's chance of a link and its sure target, and each target's weight.

    One sure target, and each of the others with a chance drawn from the Beta: by symmetry that is
    1 + BetaBinomial(M − 1) distinct targets, all sets of them equally likely, with no sort.
    """
    for_chance, for_sure = unfused(lambda: words(key, Stream.POLICIES, (1, shape[1])))
    chances = look_up(law.tables.quantiles[0], position(for_chance))
    sure = (for_sure % law.n_targets.astype(jnp.uint32)).astype(jnp.int32)

    for_weights = unfused(lambda: words(key, Stream.WEIGHTS, (10, shape[0]))[0])
    chance = look_up(law.tables.quantiles[2], position(for_weights[0]))
    weights = 1 + sum((uniform(word) < chance).astype(jnp.int32) for word in for_weights[1:])
    return (
        chances,
        sure,
        jnp.where(jnp.arange(shape[0], dtype=jnp.int32) < law.n_targets, weights, 0),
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


def sample_problem(key: PRNGKeyArray, scenario: Scenario) -> Problem:
    """Draw a problem from a scenario. The draws are float32 in either precision.

    >>> nk.sample_problem(jax.random.key(0), nk.Scenario()).impacts.shape
    (30, 100)
    """
    require_scenario(scenario)
    check_memory(scenario.n_policies, scenario.n_targets)
    shape = (scenario.n_targets, scenario.n_policies)
    law = shardwise(sampling_tables, (numbers(scenario),), (scenario.levels,))
    return shardwise(_draw, (typed_key(key), law), (shape, scenario.levels))


_draw = functools.partial(jax.jit, static_argnums=(2, 3))(draw_problem)
