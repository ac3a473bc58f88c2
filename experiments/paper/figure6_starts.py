"""Figure 6 from two starts: uniform over the feasible allocations, and nothing funded."""

import figure6
from common import heights, save


def draw(uniform, zero):
    figure = figure6.panels()
    figure6.add(figure, zero, "$N = {}$, from zero", "-")
    figure6.add(figure, uniform, "$N = {}$, from a uniform start", "--", quartiles=False)
    note = f"Medians of {zero.shape[1]} runs on the same problems, with quartiles from zero."
    figure.suptitle(note, size="medium")
    return figure


if __name__ == "__main__":
    runs = (heights(figure6.CELLS, start=start) for start in ("uniform", "zero"))
    save(draw(*runs), "figure6_starts")
