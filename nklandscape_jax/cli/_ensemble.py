"""`nklandscape ensemble`."""

import click
import cloup

from . import _shared
from ._cache import cache_compiled_programs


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
    cache_compiled_programs()
    import numpy as np

    from .._errors import seed_number, whole_number
    from .._machine import host_memory, require_memory
    from ..engine._ensemble import all_results
    from ..engine._experiment import Experiment
    from ..engine._runs import MAX_RUNS
    from ..sampling._scenario import Scenario

    stated, arguments = _shared.split_parameters(parameters)
    runs = whole_number("runs", runs, 1, MAX_RUNS)
    own = {name: np.array([value]) for name, value in arguments.items()}
    experiment = Experiment(Scenario(**stated), method, start, seed_number(seed), own)  # pyright: ignore
    fix = "Ask for fewer, or use sweep with --summary."
    require_memory(40 * runs, f"The results of {runs:,} runs", fix, host_memory())
    found = all_results(experiment, runs, progress=True)
    heights = found["performance"].astype(np.float64)
    quartiles = dict(
        zip(("q25", "median", "q75"), np.percentile(heights, [25, 50, 75]), strict=True)
    )
    spread = heights.std(ddof=1) if runs > 1 else 0.0
    summary = {"mean": heights.mean(), "std": spread, **quartiles}
    result: dict[str, object] = {"runs": runs, "performance": summary}
    lines = [
        f"runs         {runs:,}",
        "performance  " + "  ".join(f"{name} {value:.5f}" for name, value in summary.items()),
    ]
    if method == "optimize":
        gaps = found["upper_bound"] - heights
        result["gap"] = {"median": np.median(gaps), "max": gaps.max()}
        result["proven"] = int(found["proven"].sum())
        lines.append(f"gap          median {np.median(gaps):.6f}  max {gaps.max():.6f}")
        lines.append(f"proven       {result['proven']:,} of {runs:,}")
    else:
        steps = found["steps"]
        result["steps"] = {"mean": steps.mean(), "max": int(steps.max())}
        lines.append(f"steps        mean {steps.mean():.1f}  max {steps.max()}")
        if not found["converged"].all():
            _shared.note(
                f"{(~found['converged']).sum():,} runs hit the cap on steps before a peak."
            )
    if as_json:
        _shared.print_json(result)
    else:
        click.echo("\n".join(lines))
