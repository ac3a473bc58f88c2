"""Redraw the paper's seven figures.

python experiments/paper/reproduce.py [--out FOLDER]
"""

import argparse
from concurrent.futures import ThreadPoolExecutor

import figure1
import figure2
import figure3
import figure4
import figure5
import figure6
import figure7
from common import ROOT, heights, save

# Names load on first use. These load now, so that two threads never import one module at once.
from nklandscape_jax import landscape, sweep  # noqa: F401

CELLS = figure6.CELLS + figure7.CELLS


def draw_small_figures(folder):
    for script in (figure1, figure2, figure3, figure4, figure5):
        save(script.draw(), script.__name__, folder)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", default=ROOT / "figures", help="a folder; figures/ by default")
    folder = parser.parse_args().out
    with ThreadPoolExecutor(1) as pool:  # the small figures are drawn while the sweep runs
        job = pool.submit(draw_small_figures, folder)
        performance = heights(CELLS)
        job.result()
    save(figure6.draw(performance[: len(figure6.CELLS)]), "figure6", folder)
    save(figure7.draw(performance[len(figure6.CELLS) :]), "figure7", folder)


if __name__ == "__main__":
    main()
