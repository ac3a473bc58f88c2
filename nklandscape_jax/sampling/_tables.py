"""What all the draws of one scenario share, worked out once."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Float, Int

from .._jax._arrays import real_dtype
from ._beta import beta_quantiles
from ._scenario import RANGES, Scenario, given
from ._start import Proposal, unit_proposal

# The parameters of the three Betas: a policy's chance of a link, a coefficient, and a weight's
# chance of a point.
BETAS = (("n_targets", "reach", "beta_k"), ("mu_c", "beta_c"), ("mu_w", "beta_w"))


class ScenarioArrays(NamedTuple):
    """A scenario as numbers alone, sizes included, so that one program serves many."""

    n_policies: ArrayLike
    n_targets: ArrayLike
    budget: ArrayLike
    budget_is_per_policy: ArrayLike
    reach: ArrayLike  # mu_k or density
    reach_is_density: ArrayLike
    beta_k: ArrayLike
    mu_c: ArrayLike
    beta_c: ArrayLike
    mu_w: ArrayLike
    beta_w: ArrayLike
    eta: ArrayLike
    target_skew: ArrayLike | None


class SamplingTables(NamedTuple):
    n_policies: Int[Array, ""]
    n_targets: Int[Array, ""]
    budget: Float[Array, ""]
    eta: Float[Array, ""]
    sound: Bool[Array, ""]
    betas: Float[Array, "3 3"]  # the arguments of `beta_quantiles` for each of BETAS
    quantiles: tuple[Float[Array, " knots"], ...]
    target_skew: Float[Array, ""] | None
    start: Proposal


def scenario_arrays(scenario: Scenario, **changes: ArrayLike) -> ScenarioArrays:
    """The changes are not checked, and may be columns. Each displaces its rival."""
    values = given(scenario) | changes
    per_policy = "budget_per_policy" in changes or "budget" not in values
    by_density = "density" in changes or "mu_k" not in values
    values |= {
        "budget": values["budget_per_policy" if per_policy else "budget"],
        "budget_is_per_policy": per_policy,
        "reach": values["density" if by_density else "mu_k"],
        "reach_is_density": by_density,
    }
    return ScenarioArrays._make(values.get(name) for name in ScenarioArrays._fields)


@functools.partial(jax.jit, static_argnums=1)
def sampling_tables(scenario: ScenarioArrays, levels: int) -> SamplingTables:
    tables = without_quantiles(scenario, levels)
    return tables._replace(
        quantiles=tuple(jax.lax.map(lambda row: beta_quantiles(*row), tables.betas))
    )


@functools.partial(jax.jit, static_argnums=1)
def without_quantiles(scenario: ScenarioArrays, levels: int) -> SamplingTables:
    """The quantiles take most of the time, and many scenarios have some in common."""
    real = real_dtype()
    # The barrier keeps XLA from folding constants, which rounds differently: a scenario must give
    # the same problems in every program. One barrier for all would have no derivative in JAX 0.12.
    s = jax.tree.map(lambda v: jax.lax.optimization_barrier(jnp.asarray(v, real)), scenario)
    single = jax.tree.map(lambda v: v.astype(jnp.float32), s)
    budget = jnp.where(s.budget_is_per_policy > 0, _product(s.budget, s.n_policies), s.budget)
    mu_k = _product(single.reach, single.n_targets)
    mu_k = jnp.where(single.reach_is_density > 0, mu_k, single.reach)

    values = s._asdict() | {"budget": budget, "mu_k": mu_k.astype(real)}
    tests = [
        test(values[name], s.n_targets)
        for name, (test, _) in RANGES.items()
        if values.get(name) is not None
    ]
    betas = [
        [mu_k - 1, single.n_targets - mu_k, single.beta_k],
        [single.mu_c + 1, 1 - single.mu_c, single.beta_c],
        [single.mu_w - 1, 10 - single.mu_w, single.beta_w],
    ]
    return SamplingTables(
        n_policies=s.n_policies.astype(jnp.int32),
        n_targets=s.n_targets.astype(jnp.int32),
        budget=budget,
        eta=s.eta,
        sound=jnp.stack(tests).all(),
        betas=jnp.array(betas),
        quantiles=(),
        target_skew=single.target_skew,
        start=unit_proposal(s.n_policies, levels, budget),
    )


def _product(rate: Float[Array, ""], size: Float[Array, ""]) -> Float[Array, ""]:
    """0.29 a policy for 100 policies is 29 units, though the floats multiply to 28.99999."""
    total = rate * size
    whole = jnp.round(total)
    return jnp.where(jnp.abs(total - whole) <= 2 * jnp.finfo(total.dtype).eps * total, whole, total)
