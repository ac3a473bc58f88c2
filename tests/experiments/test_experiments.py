import claims
import common
import comparisons
import figure7
import numpy as np
import pytest
import reproduce
import survival
import verdicts
from PIL import Image
from verdicts import ABOVE, SLIGHT, Claim, Effect

import nklandscape_jax as nk

UP, DOWN, UNSURE = Effect(0.2, 0.1, 0.3), Effect(-0.2, -0.3, -0.1), Effect(0.1, -0.1, 0.3)


@pytest.mark.parametrize(
    ("needs", "effects", "expected"),
    [
        (ABOVE, [UP, UP], "**holds**"),
        (ABOVE, [UP, DOWN, UNSURE, UP], "**holds only where** a; d"),
        (ABOVE, [DOWN, UNSURE], "**does not hold**"),
        (ABOVE, [Effect(0, 0, 0)], "**does not hold**"),
        (ABOVE, [UNSURE], "**undecided**"),
        (SLIGHT, [UP, Effect(0, -0.01, 0.01), Effect(0, -0.03, 0.01)], "**holds only where** b"),
    ],
)
def test_verdicts_follow_the_intervals(needs, effects, expected):
    assert (
        verdicts.verdict(Claim("", "", needs, dict(zip("abcd", effects, strict=False)))) == expected
    )


def test_the_table_of_survival_marks_only_what_is_overturned():
    def claims_of(a, b):
        return [Claim("It rises", "", ABOVE, {"a": a, "b": b})]

    found = {
        "paper": claims_of(UP, DOWN),
        "better": claims_of(UP, UP),
        "unsure": claims_of(UNSURE, UNSURE),
        "weaker": claims_of(UNSURE, DOWN),
        "swapped": claims_of(DOWN, UP),
    }
    assert survival.table(found).splitlines()[-1].strip("| ").split(" | ") == [
        "1",
        "It rises<br>a",
        "1 of 2<br>+0.100 to +0.300",
        "holds<br>+0.100 to +0.300",
        "undecided<br>−0.100 to +0.300",
        "fails<br>−0.100 to +0.300",
        "**1 of 2**<br>−0.300 to −0.100",
    ]


def test_the_bootstrap_keeps_runs_paired():
    shared, own = np.random.default_rng(0).normal(size=(2, 400))
    effect = verdicts.bootstrap(claims.mean_rise, [50 * shared, 50 * shared + own])
    assert effect.value == pytest.approx(own.mean())
    assert effect.high - effect.low == pytest.approx(2 * 1.96 * own.std() / 20, rel=0.1)


def test_a_made_up_model_gets_its_own_verdicts(monkeypatch):
    def performances(cells, runs, seed, method):
        """F falls with the budget, rises with N, and ignores the rest."""
        level = [(c["n_policies"] - c["budget"]) / 1000 for c in cells]
        return np.add.outer(level, np.linspace(0, 1, runs))

    monkeypatch.setattr(comparisons, "performances", performances)
    found = {claim.statement: verdicts.verdict(claim) for claim in comparisons.compared(5, 0)}
    assert found["More budget helps"] == found["μc matters strongly"] == "**does not hold**"
    assert found["In a sparse network more policies are better"] == "**holds**"
    assert found["βc hardly matters"] == "**holds**"


def test_the_tables_replace_only_their_part_of_the_page():
    page = (common.ROOT / "docs" / "reproduction.md").read_text("utf-8")
    table = verdicts.tables([Claim("It rises", "The rise", ABOVE, {"N=3": DOWN})])
    new = claims.with_tables(page, table)
    assert "| 1 | The rise; needs over 0 | $N=3$ | −0.2000 | −0.3000 to −0.1000 | no |" in new
    assert new.split(claims.BEGIN)[0] == page.split(claims.BEGIN)[0]
    assert new.split(claims.END)[1] == page.split(claims.END)[1]
    assert claims.with_tables(new, table) == new


def test_symbols_and_their_values_are_typeset():
    text = "For F at B_T=100→150, μc=0.25…0.45 and ρ=1/6, N matters past N(A−1)."
    assert verdicts.typeset(text) == (
        r"For $F$ at $B_T=100 \to 150$, $\mu_c=0.25 \ldots 0.45$ and $\rho=1/6$, "
        "$N$ matters past $N(A-1)$."
    )


def test_each_cell_lands_in_its_place(monkeypatch):
    def column(cells, name):
        return np.array([[c[name]] for c in cells], float)

    def figure6_of(performance):
        figures = {}
        monkeypatch.setattr(reproduce, "save", lambda made, name, _: figures.update({name: made}))
        reproduce.draw_swept_figures(performance, None)
        return figures["figure6"]

    dense = figure6_of(column(reproduce.CELLS, "mu_k") * column(reproduce.CELLS, "budget")).axes[2]
    np.testing.assert_array_equal(dense.lines[0].get_ydata(), 12.5 * dense.lines[0].get_xdata())
    sized = figure6_of(column(reproduce.CELLS, "n_policies")).axes[1]
    assert all(line.get_label() == f"$N = {line.get_ydata()[0]:g}$" for line in sized.lines)

    for name, panel, axis in (("n_policies", 1, 0), ("n_targets", 5, 1), ("beta_c", 6, 1)):
        axes = figure7.draw(column(figure7.cells(), name)).axes
        first = axes[panel - panel % 3]  # it alone labels the row's y axis
        ticks = [float(t.get_text()) for t in (first.xaxis, first.yaxis)[axis].get_ticklabels()]
        shown = np.asarray(axes[panel].collections[0].get_array())
        np.testing.assert_array_equal(shown.T if axis else shown, np.tile(ticks, (10, 1)))


@pytest.mark.slow
def test_one_command_writes_seven_small_figures(monkeypatch, tmp_path):
    def performances(cells):
        """In place of the long sweep. Every cell must still be a possible scenario."""
        return np.outer([nk.Scenario(**c).budget for c in cells], [0.001, 0.002])

    monkeypatch.setattr(reproduce, "performances", performances)
    monkeypatch.setattr("sys.argv", ["reproduce.py", "--out", str(tmp_path)])
    reproduce.main()
    assert sorted(p.name for p in tmp_path.iterdir()) == [f"figure{i}.png" for i in range(1, 8)]
    for path in tmp_path.iterdir():
        with Image.open(path) as image:
            assert len(image.getcolors()) > 100 and path.stat().st_size < 200_000
