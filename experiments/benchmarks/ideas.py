"""Other ways to climb, timed against the library's on given problems, on one core of a CPU.

python experiments/benchmarks/ideas.py
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from nklandscape_jax._jax._backend import one_kernel
from timing import describe_machine, interleaved, table

import nklandscape_jax as nk
from nklandscape_jax.climbing._climb import ascend
from nklandscape_jax.climbing._gains import Gains, gentle_gains, tanh_and_slope
from nklandscape_jax.climbing._step import begin, step, step_constants
from nklandscape_jax.engine._programs import call

CASES = {
    "Defaults": (nk.Scenario(n_policies=112, n_targets=32, budget=336), 1024),
    "Large": (nk.Scenario(n_policies=1008, n_targets=176, mu_k=28, budget=3024), 16),
}
CAP = 20_000


def until_stopped(advance, carry):
    """Each idea gets the library's hint that its loop be one kernel. `carry[0]` is the state."""
    loop = functools.partial(jax.lax.while_loop, lambda carry: ~carry[0].stopped, advance)
    return one_kernel(loop, carry, len(carry[0].allocation))[0]


def shortlist(constants, state, _):
    return ascend(constants, state, CAP, False)


def score_everything(constants, state, _):
    def advance(carry):
        gains = gentle_gains(constants.tau, constants.weights, carry[0].signal, False)
        return (step(constants, carry[0], gains, CAP),)

    return until_stopped(advance, (state,))


def sums(tau, t, room):
    """The odd and even parts of the gains, and their size, from links laid out as (rows, N)."""
    q = room * tau / (1 - jnp.square(t * tau))
    ones = jnp.ones(len(q))
    return jnp.stack([ones @ q, ones @ (q * t * tau), ones @ jnp.abs(q)])


def as_gains(odd, even, size):
    return Gains(odd - even, -odd - even, size)


def padded_sparse(constants, state, targets):
    """`targets` is (K, N): each policy's targets, then others up to the largest out-degree."""
    tau = jnp.take_along_axis(constants.tau, targets, axis=0)

    def advance(carry):
        t, slope = tanh_and_slope(carry[0].signal)
        gains = as_gains(*sums(tau, t[targets], (constants.weights * slope)[targets]))
        return (step(constants, carry[0], gains, CAP),)

    return until_stopped(advance, (state,))


def moved_targets_only(constants, state, targets):
    """After a move, take the old terms of its targets out of the sums, and put the new ones in."""
    degrees, policies = (constants.tau != 0).sum(axis=0), jnp.arange(targets.shape[1])

    def response(signal):
        t, slope = tanh_and_slope(signal)
        return t, constants.weights * slope

    def terms(j, t, room):
        a = t[j] * constants.tau[j]
        q = room[j] * constants.tau[j] / (1 - a * a)
        return q, q * a, jnp.abs(q)

    def advance(carry):
        before, totals, old = carry
        after = step(constants, before, as_gains(*totals), CAP)
        policy, new = (
            jnp.abs(after.allocation - before.allocation) @ policies,
            response(after.signal),
        )

        def update(k, totals):
            j = targets[k, policy]
            return jax.tree.map(lambda s, a, b: s + (a - b), totals, terms(j, *new), terms(j, *old))

        return after, jax.lax.fori_loop(0, degrees[policy], update, totals), new

    t, room = response(state.signal)
    totals = tuple(sums(constants.tau, t[:, None], room[:, None]))
    return until_stopped(advance, (state, totals, (t, room)))


def in_turn(idea, *batch):
    return jax.lax.map(lambda row: idea(*row).allocation, batch)


def in_lanes(refill, terrains, states, _):
    """The accelerator's step in a few lanes, which wait for the slowest or take the next run."""
    runs = len(states.steps)
    lanes = min(runs // 4, 32)

    def take(tree, rows):
        return jax.tree.map(lambda a: a[jnp.minimum(rows, runs - 1)], tree)

    @jax.vmap
    def eight_steps(constants, state):
        def advance(_, state):
            gains = gentle_gains(constants.tau, constants.weights, state.signal, False)
            return step(constants, state, gains, CAP)

        return jax.lax.fori_loop(0, 8, advance, state)

    def advance(carry):
        rows, now, peaks = carry
        now = eight_steps(take(terrains, rows), now)
        free = now.stopped if refill else jnp.broadcast_to(now.stopped.all(), (lanes,))
        peaks = peaks.at[rows].set(now.allocation, mode="drop")
        rows = jnp.where(free, rows.max() + jnp.cumsum(free), rows)
        swap = jax.vmap(lambda free, *pair: jax.tree.map(functools.partial(jnp.where, free), *pair))
        return rows, swap(free, take(states, rows), now), peaks

    first = jnp.arange(lanes), take(states, jnp.arange(lanes)), states.allocation
    return jax.lax.while_loop(lambda carry: carry[0].min() < runs, advance, first)[2]


IDEAS = {
    "A shortlist (the library's)": (in_turn, shortlist),
    "Scoring every move": (in_turn, score_everything),
    "A padded sparse layout": (in_turn, padded_sparse),
    "Rescoring the moved targets": (in_turn, moved_targets_only),
    "Lanes that wait": (in_lanes, False),
    "Lanes that are refilled": (in_lanes, True),
}


def compare(scenario, runs):
    @jax.jit
    @jax.vmap
    def draw(key):
        problem = nk.sample_problem(key, scenario)
        constants = step_constants(problem)
        return constants, begin(constants, nk.sample_start(key, problem), constants.gentle, 0)

    terrains, states = draw(jax.random.split(jax.random.key(0), runs))
    links = np.asarray(terrains.tau != 0)
    targets = np.argsort(~links, axis=1)[:, : links.sum(axis=1).max()].astype(np.int32)
    batch = terrains, states, jnp.asarray(targets)
    jobs = {
        name: functools.partial(call, program, (option,), batch, jax.devices("cpu")[0])
        for name, (program, option) in IDEAS.items()
    }
    peaks = [job() for job in jobs.values()]
    times = list(interleaved(jobs, 3).values())
    for took, found in zip(times, peaks, strict=True):
        yield f"{np.median(times[1] / took):.2f}, {(found == peaks[1]).all(axis=1).mean():.1%}"


if __name__ == "__main__":
    describe_machine()
    print("Each cell: the speed, and the share of runs with the same peak, against scoring all.\n")
    columns = [list(compare(*case)) for case in CASES.values()]
    table(("", *CASES), zip(IDEAS, *columns, strict=True))
