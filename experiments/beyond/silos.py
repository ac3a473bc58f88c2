"""The price of silos: how much F is lost when departments pursue their own targets?

This study is ours, and not the paper's. docs/studies.md says what it finds.
"""

from curves import FIGURES, curve, panels

import nklandscape_jax as nk

AXES = {"budget": [100, 300], "departments": [1, 2, 3, 5, 10, 15, 30], "regard": [0, 0.25, 0.5, 1]}


def main(runs=1000, folder=FIGURES):
    data = nk.sweep(nk.Scenario(), AXES, runs, method="departments")
    print(f"{int(data.converged.sum())} of {data.converged.size} runs converged")
    # One department is the paper's climb, and a run has the same problem and start in each cell.
    lost = data.performance.sel(departments=1, drop=True) - data.performance

    figure, axes = panels("The price of silos", 2, sharey=True)
    for ax, budget, kind in zip(axes, AXES["budget"], ("tight", "ample"), strict=True):
        ax.set(title=f"budget {budget}, {kind}", xlabel="departments", xscale="log")
        ax.set_xticks(AXES["departments"], AXES["departments"])
        print(ax.get_title())
        for regard in AXES["regard"]:
            curve(ax, lost.sel(budget=budget, regard=regard), f"regard {regard}")
    axes[0].set_ylabel("$F$ lost against the paper's climb")
    axes[1].legend()
    figure.savefig(folder / "silos.png")
    return lost


if __name__ == "__main__":
    main()
