"""The command `nklandscape ensemble`, which summarises the runs of one scenario."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import click
import cloup

from . import _shared

if TYPE_CHECKING:
    import numpy as np

Results = Mapping[str, "np.ndarray"]  # by name, each with a value for every run
Report = tuple[Mapping[str, object], list[str]]  # the same figures for JSON, and as lines of text


@cloup.command()
@cloup.option_group(
    "Most used",
    cloup.option("--runs", type=int, default=100, help="How many problems to draw."),
    _shared.seed_option,
    _shared.json_option,
)
@_shared.search_options
@_shared.scenario_options
def ensemble(
    runs: int, seed: int, start: str, method: str, as_json: bool, **parameters: float | None
) -> None:
    """Draw random problems and climb each one."""
    import numpy as np

    from .._errors import seed_number, whole_number
    from .._machine import host_memory, require_memory
    from ..engine._ensemble import all_results
    from ..engine._experiment import Experiment
    from ..engine._runner import MAX_RUNS
    from ..sampling._scenario import Scenario

    stated, arguments = _shared.split_parameters(parameters)
    runs = whole_number("runs", runs, 1, MAX_RUNS)
    own = {name: np.array([value]) for name, value in arguments.items()}
    experiment = Experiment(Scenario(**stated), method, start, seed_number(seed), own)  # pyright: ignore
    fix = "Ask for fewer, or use sweep with --summary."
    require_memory(40 * runs, f"The results of {runs:,} runs", fix, host_memory())
    found = all_results(experiment, runs, progress=True)

    result: dict[str, object] = {"runs": runs}
    lines = [f"runs         {runs:,}"]
    of_the_method = {"optimize": _proofs, "peaks": _peaks}.get(method, _steps)
    for part in (_performance, of_the_method):
        figures, text = part(found)
        result |= figures
        lines += text
    if "converged" in found and (unfinished := np.sum(~found["converged"])):
        _shared.note(f"{unfinished:,} runs hit the cap on steps before a peak.")
    if as_json:
        _shared.print_json(result)
    else:
        click.echo("\n".join(lines))


def _performance(found: Results) -> Report:
    """Report the mean, the spread and the quartiles of the performance."""
    import numpy as np

    heights = found["performance"].astype(np.float64)
    q25, median, q75 = np.percentile(heights, [25, 50, 75])
    spread = heights.std(ddof=1) if len(heights) > 1 else 0.0
    summary = {"mean": heights.mean(), "std": spread, "q25": q25, "median": median, "q75": q75}
    text = "  ".join(f"{name} {value:.5f}" for name, value in summary.items())
    return {"performance": summary}, [f"performance  {text}"]


def _proofs(found: Results) -> Report:
    """Report the gaps to the upper bound, and how many of them are closed."""
    import numpy as np

    gaps = found["upper_bound"] - found["performance"].astype(np.float64)
    proven = int(found["proven"].sum())
    figures = {"gap": {"median": np.median(gaps), "max": gaps.max()}, "proven": proven}
    lines = [
        f"gap          median {np.median(gaps):.6f}  max {gaps.max():.6f}",
        f"proven       {proven:,} of {len(gaps):,}",
    ]
    return figures, lines


def _peaks(found: Results) -> Report:
    """Report how many peaks the climbs on a problem reached, and how much they left unseen."""
    counts = found["distinct_peaks"]
    unseen = found["unseen_share"].mean(dtype=float)
    figures = {
        "distinct_peaks": {"mean": counts.mean(), "max": int(counts.max())},
        "unseen_share": {"mean": unseen},
    }
    lines = [
        f"peaks        mean {counts.mean():.1f}  max {counts.max()}",
        f"unseen share mean {unseen:.3f}, the chance that one more start finds a new peak",
    ]
    return figures, lines


def _steps(found: Results) -> Report:
    """Report the lengths of the climbs."""
    steps = found["steps"]
    figures = {"steps": {"mean": steps.mean(), "max": int(steps.max())}}
    return figures, [f"steps        mean {steps.mean():.1f}  max {steps.max()}"]
