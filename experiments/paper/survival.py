"""Which of the paper's findings survive, when each of its assumptions is changed in turn?

    python experiments/paper/survival.py [--page FILE] [--out FOLDER]

This study is ours, and not the paper's. It writes its table into docs/studies.md, which says what
it finds, and its figure into figures/.
"""

import argparse
import itertools
from pathlib import Path

import claims
import numpy as np
from common import PAPER, ROOT, Model, mean_indegree, performances
from comparisons import at, compared, rise
from matplotlib.figure import Figure
from reproduce import save
from verdicts import bootstrap, support, typeset

MODELS = {
    "The paper's": PAPER,
    "Status quo 0.2": Model({"status_quo": 0.2}),
    "Status quo 0.8": Model({"status_quo": 0.8}),
    "Dilution ½": Model({"dilution": 0.5}),
    "Dilution 0": Model({"dilution": 0}),
    "Aversion 1": Model({"aversion": 1}),
    "Aversion 5": Model({"aversion": 5}),
    "Knock-on": Model({}, has_knock_on=True),
}
PARTS = (compared, claims.in_degrees, claims.influence, claims.deadlock, claims.dips)

# The figure's cases are those of claim 5.
DENSITY, SIZES, BUDGETS = 0.25, (30, 70), (20, 50, 100)
DILUTIONS = (1, 0.5, 0)
STEEPNESS = 3 * 2.0 ** np.arange(-2, 4.1, 0.5)  # the η that would go with a dilution of 1
SEARCHES = {"climb": "the paper's climb", "optimize": "the best allocation found"}


def entry(claim, under_paper, case):
    """A claim's verdict, and the interval of one case.

    It is in bold if a case that supports the claim under the paper's model now goes against it.
    """
    now = {name: support(effect, claim.needs) for name, effect in claim.cases.items()}
    held = [
        name for name, effect in under_paper.cases.items() if support(effect, claim.needs) == "yes"
    ]
    count = sum(answer == "yes" for answer in now.values())
    verdict = {0: "fails", len(now): "holds"}.get(count, f"{count} of {len(now)}")
    if not count and "no" not in now.values():
        verdict = "undecided"
    if any(now[name] == "no" for name in held):
        verdict = f"**{verdict}**"
    _, low, high = claim.cases[case]
    digits = 3 if abs(under_paper.cases[case].value) <= 1 else 0
    interval = f"{low:+.{digits}f} to {high:+.{digits}f}"
    return f"{verdict}<br>{interval.replace('-', '−')}"


def weakest_case(versions):
    """Of the cases that support a claim in the first model, the one that does so in fewest."""

    def supports(case):
        return [support(claim.cases[case], claim.needs) == "yes" for claim in versions]

    return min(reversed(versions[0].cases), key=lambda c: (not supports(c)[0], sum(supports(c))))


def table(found):
    """Markdown, with a row for each claim and a column for each model. The first is the paper's."""
    lines = [
        f"| | Claim, and the case shown | {' | '.join(found)} |",
        "|---" * (len(found) + 2) + "|",
    ]
    for number, versions in enumerate(zip(*found.values(), strict=True), 1):
        case = weakest_case(versions)
        entries = " | ".join(entry(claim, versions[0], case) for claim in versions)
        lines.append(f"| {number} | {versions[0].statement}<br>{case} | {entries} |")
    return typeset("\n".join(lines))


def more_policies(runs, seed):
    """Measure claim 5 at every steepness, so that nothing rests on one way to make η comparable.

    Returns the effect and its interval, as (searches, budgets, dilutions, steepness, 3).
    """
    indegree = mean_indegree([at(DENSITY, n) for n in SIZES])
    grid = BUDGETS, DILUTIONS, STEEPNESS
    cells = [
        at(DENSITY, n, budget) | {"dilution": dilution, "eta": eta / indegree ** (1 - dilution)}
        for budget, dilution, eta, n in itertools.product(*grid, SIZES)
    ]
    effects = []
    for method in SEARCHES:
        pairs = performances(cells, runs=runs, seed=seed, method=method).reshape(-1, 2, runs)
        effects += [bootstrap(rise, pair) for pair in pairs]
    return np.reshape(effects, (len(SEARCHES), *map(len, grid), 3))


def draw(effects):
    figure = Figure((10, 6.2), layout="constrained")
    figure.suptitle(
        "Are more policies worse in a dense network? Below 0 they are.\n"
        "(our own study, not the paper's)"
    )
    axes = figure.subplots(len(SEARCHES), len(BUDGETS), sharex=True, sharey=True)
    for row, by_budget, search in zip(axes, effects, SEARCHES.values(), strict=True):
        row[0].set_ylabel(f"{search}\n$F$ at $N={SIZES[1]}$ less $F$ at $N={SIZES[0]}$")
        for ax, by_dilution, budget in zip(row, by_budget, BUDGETS, strict=True):
            ax.axhline(0, color="0.3", linewidth=0.8)
            ax.axvline(3, color="0.7", linestyle=":", label=r"the paper's $\eta$")
            for effect, dilution in zip(by_dilution, DILUTIONS, strict=True):
                value, low, high = effect.T
                ax.plot(STEEPNESS, value, marker=".", label=f"dilution {dilution:g}")
                ax.fill_between(STEEPNESS, low, high, alpha=0.25)
            ax.set(title=f"budget {budget}", xscale="log")
            ax.set_xticks(STEEPNESS[::2], [f"{eta:g}" for eta in STEEPNESS[::2]])
            ax.minorticks_off()
    figure.supxlabel(
        r"comparable steepness, $\eta \, K^{1 - \mathrm{dilution}}$, for the mean in-degree $K$",
        size="medium",
    )
    axes[0, 0].legend(frameon=False, loc="upper right", fontsize="small")
    return figure


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--page", type=Path, default=ROOT / "docs" / "studies.md")
    parser.add_argument("--out", default=ROOT / "figures", help="a folder; figures/ by default")
    options = parser.parse_args()

    effects = more_policies(claims.RUNS, claims.SEED)
    save(draw(effects), "survival", options.out)
    for place in np.ndindex(effects.shape[:3]):
        search, budget, dilution = (
            a[i] for a, i in zip((list(SEARCHES), BUDGETS, DILUTIONS), place, strict=True)
        )
        print(f"{search}, budget {budget}, dilution {dilution}:", effects[place][:, 0].round(3))

    found = {
        label: [claim for part in PARTS for claim in part(claims.RUNS, claims.SEED, model)]
        for label, model in MODELS.items()
    }
    text = table(found)
    print(text)
    options.page.write_text(claims.with_tables(options.page.read_text("utf-8"), text), "utf-8")


if __name__ == "__main__":
    main()
