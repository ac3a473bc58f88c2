"""`nklandscape check` passes here, and fails when errors are injected."""

import json
import subprocess
import sys

import jax
import numpy as np
import pytest

from nklandscape_jax.engine import _check

pytestmark = pytest.mark.slow

# The errors that JAX documents for a TPU, in units in the last place. One scenario is timed.
ROUGH = """
import jax
def rough(function, units):
    return lambda v: function(v) * (1 - units * 2.0**-23)
jax.nn.sigmoid, jax.numpy.log = rough(jax.nn.sigmoid, 243), rough(jax.numpy.log, 4030)
"""
CHECK = """
from nklandscape_jax.cli import main
from nklandscape_jax.engine import _check
_check.SCENARIOS, _check.run_trial = {"defaults": _check.SCENARIOS["defaults"]}, bool
del _check._TRIALS["bounds"], _check._TRIALS["wider"]  # the notebook runs the whole check
"""


def check(code, *flags):
    code += f"main(['check', *{flags}])"
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)


def test_this_machine_passes():
    result = check(CHECK, "--json")
    report = json.loads(result.stdout)
    assert result.returncode == 0 and report["ok"] is True
    (device,) = report["devices"]
    assert device["name"] and device["runs_per_second"] > 0
    assert report["versions"]["jax"] == jax.__version__


def test_rough_arithmetic_fails_it():
    result = check(ROUGH + CHECK)
    assert result.returncode == 1
    assert "draws   WRONG" in result.stdout and "climbs  WRONG" in result.stdout


def test_a_false_bound_fails_it(monkeypatch):
    def too_low(problem):
        best = optimize(problem)
        return best._replace(upper_bound=best.performance - np.float32(4e-6))

    optimize = _check.optimize
    monkeypatch.setattr(_check, "optimize", too_low)
    assert not _check.try_bounds().ok
