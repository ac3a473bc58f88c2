"""CPU or accelerator: decided once for a program, and then known to all the code inside it."""

import functools
import os
import sys
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Literal, ParamSpec, Protocol, TypeVar

import jax

from .._errors import InputError
from ._arrays import under_trace

T = TypeVar("T")
P = ParamSpec("P")
Platform = Literal["cpu", "accelerator"]

# JAX keys its caches on this value, so what is traced for one is never used for the other.
_PLATFORM = jax.make_user_context(None)


class Device(Protocol):
    """What we use of `jax.Device`, which type checkers cannot read."""

    platform: str
    device_kind: str

    def memory_stats(self) -> dict[str, int] | None: ...


def compiling_for(platform: Platform) -> AbstractContextManager[None]:
    """Trace only this platform's code. A CPU can run an accelerator's too, as the tests do."""
    return _PLATFORM(platform)


def chosen_platform() -> Platform | None:
    """None in a user's own trace, which could be compiled for anything."""
    return _PLATFORM.value


def on_accelerator() -> bool:
    """For code inside `on_each_platform` or `compiling_for`."""
    assert _PLATFORM.value is not None
    return _PLATFORM.value == "accelerator"


def on_each_platform(function: Callable[[], T]) -> T:
    """Call `function` with the platform known. If it is still open, JAX picks when it compiles."""

    def traced_for(platform: Platform) -> T:
        with compiling_for(platform):
            return function()

    if _PLATFORM.value is not None:
        return function()
    return jax.lax.platform_dependent(
        cpu=functools.partial(traced_for, "cpu"),
        default=functools.partial(traced_for, "accelerator"),
    )


def traced_once(function: Callable[P, T]) -> Callable[P, T]:
    """For a public function: called plainly where there is only a CPU, it traces only that code."""

    @functools.wraps(function)
    def call(*args: P.args, **options: P.kwargs) -> T:
        if _PLATFORM.value is not None or under_trace(()) or jax.default_backend() != "cpu":
            return function(*args, **options)
        with compiling_for("cpu"):
            return function(*args, **options)

    return call


def float64_is_on() -> bool:
    return jax.dtypes.canonicalize_dtype(float).itemsize == 8


def precision(float64: bool) -> AbstractContextManager[None]:
    """A context that sets JAX's precision, which a new thread or process does not inherit."""
    home = jax if hasattr(jax, "enable_x64") else jax.experimental  # pyright: ignore
    return home.enable_x64(float64)  # pyright: ignore


def require_no_fork() -> None:
    if _forked_from_running_jax:
        raise InputError(
            "This process was forked from one in which JAX was running, and would hang. Start it "
            'with "spawn", as in multiprocessing.get_context("spawn").Pool(). One call of '
            "ensemble or sweep already uses every core."
        )


def _note_fork() -> None:
    global _forked_from_running_jax
    bridge = sys.modules.get("jax._src.xla_bridge")  # JAX has no public way to ask
    _forked_from_running_jax = bool(getattr(bridge, "_backends", False))


_forked_from_running_jax = False
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_note_fork)
