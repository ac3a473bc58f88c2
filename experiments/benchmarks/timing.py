"""What the benchmarks share. Contenders take turns, so that a noisy machine treats them alike."""

import os
import platform
import time

import jax
import numpy as np


def describe_machine():
    device = jax.devices()[0]
    print(
        f"JAX {jax.__version__} on {jax.local_device_count()} x {device.device_kind}; "
        f"{os.cpu_count()} cores, Python {platform.python_version()}\n"
    )


def seconds(job):
    began = time.perf_counter()
    jax.block_until_ready(job())
    return time.perf_counter() - began


def interleaved(jobs, rounds):
    """The seconds that each job takes in each round."""
    times = np.array([[seconds(job) for job in jobs.values()] for _ in range(rounds)])
    return dict(zip(jobs, times.T, strict=True))


def spread(ratios):
    """The median of the rounds, and their range."""
    return f"{np.median(ratios):.3g} ({ratios.min():.3g} to {ratios.max():.3g})"


def table(header, rows):
    """Print Markdown, a row as soon as it is measured."""
    print("| " + " | ".join(header) + " |\n" + "|---" * len(header) + "|")
    for row in rows:
        print("| " + " | ".join(row) + " |", flush=True)
    print()
