"""What the experiments share: cells of the paper's model, their runs, and saving a figure."""

import io
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

import nklandscape_jax as nk

ROOT = Path(__file__).resolve().parents[2]
RUNS = 100
BASELINE = {
    "n_policies": 100,
    "n_targets": 30,
    "budget": 300,
    "mu_k": 5,
    "mu_c": 1 / 3,
    "beta_c": 2,
    "mu_w": 8,
    "beta_w": 15,
}


def cell(**changes):
    """The paper's baseline with some changes. All cells have the same keys, as a sweep needs."""
    return BASELINE | changes


def sweep(cells, runs=RUNS, **options):
    """One sweep for all the cells, so that they share its few compiled programs."""
    return nk.sweep(nk.Scenario(), cells, runs=runs, **options)


def heights(cells, **options):
    """The performance that each run of each cell reaches, as (cells, runs)."""
    return sweep(cells, **options).performance.values


def new_figure(width, height):
    return Figure((width, height), layout="constrained")


def save(figure, name, folder=ROOT / "figures"):
    """Write a PNG with a palette, which is a third of the size."""
    pixels = io.BytesIO()
    figure.savefig(pixels, format="rgba", dpi=130)
    width = int(figure.get_figwidth() * 130)
    image = Image.fromarray(np.frombuffer(pixels.getvalue(), np.uint8).reshape(-1, width, 4))
    path = Path(folder) / f"{name}.png"
    path.parent.mkdir(parents=True, exist_ok=True)
    image.convert("RGB").quantize(256).save(path)
    print(path)
