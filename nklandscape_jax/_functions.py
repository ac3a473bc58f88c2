"""A user's function as an argument of a compiled program.

JAX knows a function by its identity, and so misses a change to a variable that it reads. Here a
function is traced each time that it is handed over, and is known by what it computes.
"""

import dataclasses
import functools
import hashlib
import inspect
import io
import pickle
import uuid
from collections.abc import Callable, Sequence
from types import FunctionType, MethodType
from typing import Any, Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.core import eval_jaxpr
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal  # pyright: ignore[reportPrivateImportUsage]
from jax.interpreters.partial_eval import dce_jaxpr
from jax.tree_util import Partial, PyTreeDef

from ._arrays import is_traced
from ._digest import calls_back, full_digest, require_fresh
from ._errors import warn

T = TypeVar("T")

_KNOWN = (f"{__package__}.", "jax.", "numpy.", "copyreg")
_REPEATED: set[str] = set()  # digests
# The common operations that combine a mapped value with others, element by element
_ELEMENTWISE = {"add", "sub", "mul", "div", "max", "min", "pow", "select_n"}


def name_of(function: Callable[..., object]) -> str:
    """The name of a function, of the one inside a `partial`, or of a callable's class."""
    while isinstance(function, functools.partial):
        function = function.func
    return getattr(function, "__name__", type(function).__name__)


def call_mismatch(function: Callable[..., object], *arguments: str) -> str:
    """Say why a function cannot be called with just these arguments; or nothing, if it may be."""
    try:
        inspect.signature(function).bind(*arguments)
    except ValueError:  # a compiled function, which says nothing of its arguments
        pass
    except TypeError as error:
        return str(error)
    return ""


class Traced(NamedTuple, Generic[T]):
    """A function that has been traced for some arguments.

    Attributes:
        function: The function as a pytree, whose structure changes whenever the digest does. A
            compiled program that takes it is therefore never out of date.
        returns: What it returns, with shapes in place of arrays.
        jaxpr: Its trace.
        n_arrays: How many arrays the function holds. They are the first inputs of the jaxpr.
        digest: Of its code and its constants, but for those that a `Partial` holds.
        calls_back: Whether it calls back to Python. Its digest is then new each time.
    """

    function: Callable[..., T]
    returns: T
    jaxpr: ClosedJaxpr
    n_arrays: int
    digest: str
    calls_back: bool

    def reads_first_argument(self) -> bool:
        """Whether any result depends on it. It must be one array, such as a key."""
        jaxpr = self.jaxpr.jaxpr
        _, is_needed = dce_jaxpr(jaxpr, [True] * len(jaxpr.outvars))
        return is_needed[self.n_arrays]


def traced(function: Callable[..., T], *examples: object) -> Traced[T]:
    """Trace a function for arguments like these. An error in it shows the user's own line."""
    function = as_pytree(function)
    jaxpr, returns = _trace_anew(function, examples)
    require_fresh(jaxpr.consts)
    is_opaque = calls_back(jaxpr)
    arrays, structure = jax.tree.flatten(function)
    if is_traced(jaxpr.consts):  # the caller's own tracers must travel as arguments
        # Nor may they stay in the static part, where JAX's caches would keep them alive.
        inputs = [*jaxpr.jaxpr.constvars, *jaxpr.jaxpr.invars]
        code = jaxpr.jaxpr.replace(constvars=[], invars=inputs)
        evaluate = _Evaluator(code, jax.tree.structure(returns))
        function = Partial(evaluate, jaxpr.consts, arrays)
        return Traced(function, returns, jaxpr, len(arrays), "", is_opaque)
    if is_opaque:
        digest = uuid.uuid4().hex
        is_all_told = False
    else:
        digest, is_all_told = full_digest(jaxpr, returns)
        _warn_unless_repeatable(function, examples, digest)
    caller = _Caller(digest, structure, is_all_told)
    return Traced(Partial(caller, *arrays), returns, jaxpr, len(arrays), digest, is_opaque)


def _trace_anew(function: Callable[..., T], examples: Sequence[object]) -> tuple[ClosedJaxpr, T]:
    """Trace a pytree that is a function, with its arrays as the first inputs."""
    arrays, structure = jax.tree.flatten(function)

    # This is new each time, so JAX can neither answer from an earlier trace nor hold on to it.
    def call(arrays: list[jax.Array], *args: object) -> T:
        return jax.tree.unflatten(structure, arrays)(*args)

    return jax.make_jaxpr(call, return_shape=True)(arrays, *examples)


def _warn_unless_repeatable(
    function: Callable[..., object], examples: Sequence[object], digest: str
) -> None:
    """Trace a function again, unless its digest has come twice before, and warn if that differs."""
    if digest in _REPEATED or digest == full_digest(*_trace_anew(function, examples))[0]:
        _REPEATED.add(digest)
    else:
        warn(
            "Your function computes something else each time that it is traced, as when it draws "
            "from NumPy or from `random`. JAX runs its Python only to trace it, so every run and "
            "every step gets the same numbers. Draw from its key, as in jax.random.normal(key)."
        )


def as_pytree(function: Callable[..., T]) -> Callable[..., T]:
    """Wrap any callable as a pytree. The arrays in a `Partial` stay leaves, so compile nothing."""
    if isinstance(function, Partial):
        array = jax.Array | np.ndarray | np.generic | float
        if all(isinstance(leaf, array) for leaf in jax.tree.leaves(function)):
            return function
    return Partial(_Opaque(function))


def holds_a_jaxpr(tree: object) -> bool:
    """Whether a pytree has a function that is kept as its trace, as it closes over tracers."""

    def is_one(node: object) -> bool:
        return isinstance(node, Partial) and isinstance(node.func, _Evaluator)

    return any(map(is_one, jax.tree.leaves(tree, is_leaf=is_one)))


def specialised(function: Callable[..., T], *examples: object) -> Callable[..., T]:
    """Do now all of a function's work that does not depend on its arguments.

    This is for a function that a loop will call many times, with arguments like the examples. A
    rule of search that calls `gains(problem, x)` then prepares its problem once, and not at each
    step. Only the function's outermost operations are looked at, so a jitted call goes as a whole.

    Returns:
        A function for the rest of the work, as a pytree that holds the early results.
    """
    closed, returns = jax.make_jaxpr(lambda *args: function(*args), return_shape=True)(*examples)
    jaxpr = closed.jaxpr

    varying = set(jaxpr.invars)
    early = []
    late = []
    for equation in jaxpr.eqns:
        if equation.effects or not varying.isdisjoint(_variables(equation.invars)):
            late.append(equation)
            varying.update(equation.outvars)
        else:
            early.append(equation)

    handed_on = [variable for variable in _needed(late, jaxpr.outvars) if variable not in varying]
    before = jaxpr.replace(constvars=[], invars=jaxpr.constvars, outvars=handed_on, eqns=early)
    after = jaxpr.replace(constvars=[], invars=[*handed_on, *jaxpr.invars], eqns=late)
    early_results = eval_jaxpr(before, [], *closed.consts)
    return Partial(_Evaluator(after, jax.tree.structure(returns)), early_results)


def mapped_last(function: Callable[[T], jax.Array], arrays: T) -> jax.Array:
    """Compute `jax.vmap(function, -1)(arrays)`, in a form that a CPU vectorises along that axis.

    `vmap` moves the axis to the front as soon as a mapped value meets one that is not. Here each
    operation is mapped by itself, so that the axis stays last. A sum becomes a product with ones,
    since XLA hands a large sum to a library, with all that leads to it.
    """
    closed = jax.make_jaxpr(function)(jax.tree.map(lambda array: array[..., 0], arrays))
    jaxpr = closed.jaxpr
    leaves = jax.tree.leaves(arrays)
    size = leaves[0].shape[-1]
    shared = dict(zip(jaxpr.constvars, closed.consts, strict=True))
    mapped = dict(zip(jaxpr.invars, leaves, strict=True))

    def with_the_axis(atom: Any) -> jax.Array:
        if not isinstance(atom, Literal) and atom in mapped:
            return mapped[atom]
        value = jnp.asarray(atom.val if isinstance(atom, Literal) else shared[atom])
        return jnp.broadcast_to(value[..., None], (*value.shape, size))

    used = set(_needed(jaxpr.eqns, jaxpr.outvars))
    for equation in jaxpr.eqns:
        name = equation.primitive.name
        reads = list(dict.fromkeys(_variables(equation.invars)))
        writes = [variable for variable in equation.outvars if variable in used]
        alone = jaxpr.replace(constvars=[], invars=reads, outvars=writes, eqns=[equation])
        evaluate = functools.partial(eval_jaxpr, alone, [])

        if mapped.keys().isdisjoint(reads):
            shared.update(zip(writes, evaluate(*(shared[v] for v in reads)), strict=True))
            continue
        if name == "reduce_sum" and mapped[reads[0]].dtype in (np.float32, np.float64):
            mapped[equation.outvars[0]] = _sum_as_product(mapped[reads[0]], equation.params["axes"])
            continue
        axes = []
        values = []
        for variable in reads:
            if variable in mapped or name in _ELEMENTWISE:
                axes.append(-1)
                values.append(with_the_axis(variable))
            else:
                axes.append(None)
                values.append(shared[variable])
        mapped.update(zip(writes, jax.vmap(evaluate, axes, -1)(*values), strict=True))
    return with_the_axis(jaxpr.outvars[0])


def _sum_as_product(terms: jax.Array, axes: Sequence[int]) -> jax.Array:
    ones = jnp.ones([terms.shape[axis] for axis in axes], terms.dtype)
    return jnp.tensordot(ones, terms, (list(range(len(axes))), list(axes)), precision="highest")


def _variables(atoms: Sequence[object]) -> list[Any]:
    return [atom for atom in atoms if not isinstance(atom, Literal)]


def _needed(equations: Sequence[Any], results: Sequence[object]) -> list[Any]:
    """List each variable that some equations read, or that is a result, in order of first use."""
    operands = [atom for equation in equations for atom in equation.invars]
    return list(dict.fromkeys(_variables([*operands, *results])))


class Description(NamedTuple):
    """What a compiled program depends on, in words that are the same in every process.

    Attributes:
        text: The words; empty where there are none, as for a function that prints.
        has_users_code: Whether they include the digest of a traced function.
    """

    text: str
    has_users_code: bool


def describe(value: object) -> Description:
    """Spell out a value that may hold functions: ours by name, and traced ones by their digest."""
    digests = []

    class Speller(pickle.Pickler):
        def persistent_id(self, part: object) -> str | None:
            if isinstance(part, _Caller) and part.is_all_told:
                digests.append(part.digest)
                return part.digest
            plain = getattr(part, "__wrapped__", part)  # without its `jax.jit`
            if isinstance(plain, FunctionType) and _is_fixed_by_its_name(plain):
                return f"{plain.__module__}.{plain.__qualname__}"
            if isinstance(part, FunctionType | MethodType | _Caller | _Evaluator):
                raise pickle.PicklingError
            return None

    spelled = io.BytesIO()
    speller = Speller(spelled)
    speller.fast = True  # or the bytes would depend on which equal parts are one object
    try:
        speller.dump(value)
    except Exception:  # a part may refuse in any way
        return Description("", has_users_code=False)
    return Description(hashlib.sha256(spelled.getvalue()).hexdigest(), bool(digests))


def _is_fixed_by_its_name(function: FunctionType) -> bool:
    """Whether it is at the top of a module of ours, or of a library whose release is known."""
    return function.__module__.startswith(_KNOWN) and "<" not in function.__qualname__


# A `Partial` compares its function by equality, so these say when two are the same.


@dataclasses.dataclass(frozen=True)
class _Caller:
    """Calls a function, given the arrays that it holds and then its arguments.

    Attributes:
        digest: Of what the function computes.
        structure: The function without its arrays. JAX compares this too, since two functions with
            one digest may have different rules for their derivatives.
        is_all_told: Whether the digest says all that a plain call of the function does.
    """

    digest: str
    structure: PyTreeDef  # pyright: ignore[reportInvalidTypeForm]
    is_all_told: bool

    def __call__(self, *args: object) -> object:
        held = self.structure.num_leaves
        return jax.tree.unflatten(self.structure, args[:held])(*args[held:])


@dataclasses.dataclass(frozen=True, eq=False)
class _Opaque(Generic[T]):
    """Any callable, hashable or not, known by its identity."""

    function: Callable[..., T]

    def __call__(self, *args: object, **named: object) -> T:
        return self.function(*args, **named)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Opaque) and other.function is self.function

    def __hash__(self) -> int:
        return id(self.function)


@dataclasses.dataclass(frozen=True)
class _Evaluator:
    """Evaluates a jaxpr that has no constants on the leaves of some arguments."""

    jaxpr: Jaxpr
    returns: PyTreeDef  # pyright: ignore[reportInvalidTypeForm]

    def __call__(self, *args: object) -> object:
        results = eval_jaxpr(self.jaxpr, [], *jax.tree.leaves(args))
        return jax.tree.unflatten(self.returns, results)
