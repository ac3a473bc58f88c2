"""Whether this JAX can take the CPU's one-kernel hint, which XLA does not document.

A compiler that cannot take it may abort the process, so the trial runs in another. Its verdict is
kept on disk for each release of JAX and of this package.
"""

import contextlib
import functools
import os
import platform
import signal
import subprocess
import sys
from pathlib import Path

import jax
import jaxlib.version

from .._errors import warn
from .._machine import cache_folder
from .._version import __version__
from ._interface import Device, default_device

SWITCH = "NKLANDSCAPE_ONE_KERNEL"  # 1 or 0 in the environment overrules the trial
_PATIENCE = 180  # seconds
# The trial, and the tests of climbs and draws, have passed with the hint on these releases.
_PASSED = {"0.7.2", "0.10.2", "0.11.1"}
_NEEDLESS_FROM = (0, 12)  # XLA makes one kernel of such a loop unasked
_TRIAL = "from nklandscape_jax.engine import _check; raise SystemExit(_check.hint_trial())"

# The trial's exit statuses. A signal shows as its negative, and Windows has codes of its own.
FAILED = 70  # it gave a wrong answer, or XLA refused the program
_CRASHED = (-signal.SIGABRT, -signal.SIGSEGV, -signal.SIGILL, 3, 0xC0000005, 0xC0000409)
_INTERRUPTED = (-signal.SIGINT, 0xC000013A)


def one_kernel_works() -> bool:
    """Go by what is known. Failing that, run the trial, unless work goes to another device.

    A user's trace holds the CPU's code too, in case it is ever compiled for one.
    """
    known = _known_verdict()
    if known is not None:
        return known
    return default_device().platform == "cpu" and _tried_once()


def hint_is_needed() -> bool:
    """Whether this release of JAX is faster with the hint."""
    return jax.__version_info__ < _NEEDLESS_FROM


def is_worth_trying(device: Device) -> bool:
    """Whether the hint could make this device faster."""
    return device.platform == "cpu" and hint_is_needed()


@functools.cache
def _known_verdict() -> bool | None:
    """Go by the environment, the release or a stored verdict; None if none of them says."""
    if os.environ.get(SWITCH) in ("0", "1"):
        return os.environ[SWITCH] == "1"
    if not hint_is_needed():
        return False
    verdict = _verdict_file()
    with contextlib.suppress(OSError, KeyError, UnicodeError):
        if verdict is not None:
            return {"passed": True, "failed": False}[verdict.read_text()]
    if {jax.__version__, jaxlib.version.__version__} <= _PASSED:
        return True
    return None


@functools.cache
def _tried_once() -> bool:
    verdict = run_trial()
    if verdict is None:
        warn(
            "The trial of a hint to XLA ended without a verdict, so this process does without it, "
            "and climbs on a CPU take up to three times as long. The next process will try again. "
            f"{SWITCH}=0 in the environment skips the trial."
        )
    return bool(verdict)


def run_trial() -> bool | None:
    """Compile hinted climbs in a new process, compare them with float64, and keep the verdict.

    Returns:
        Whether it passed; or None if it was cut short, which says nothing about XLA.
    """
    package = str(Path(__file__).parents[2])
    path = os.pathsep.join(filter(None, [os.environ.get("PYTHONPATH"), package]))
    settings = {SWITCH: "1", "JAX_PLATFORMS": "cpu", "PYTHONPATH": path}
    try:
        trial = subprocess.run(
            [sys.executable, "-c", _TRIAL],
            env=os.environ | settings,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            timeout=_PATIENCE,
        )
    except (OSError, subprocess.TimeoutExpired):
        return None
    if trial.returncode in _INTERRUPTED:  # Ctrl-C reaches every process of a terminal
        raise KeyboardInterrupt
    if trial.returncode not in (0, FAILED, *_CRASHED):
        return None
    with contextlib.suppress(OSError):
        if (verdict := _verdict_file()) is not None:
            verdict.write_text("failed" if trial.returncode else "passed")
    return not trial.returncode


def _verdict_file() -> Path | None:
    """Where the verdict for these releases and this processor is kept, if there is a cache."""
    releases = f"{__version__}-{jax.__version__}-{jaxlib.version.__version__}-{platform.machine()}"
    folder = cache_folder()
    return None if folder is None else folder / f"one-kernel-{releases}"
