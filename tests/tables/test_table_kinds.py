"""A table of each kind is read rightly, or stops with flags that read it rightly when pasted.

Every table below holds the same effects, so one comparison serves them all. Each is tried as CSV,
with a title and a footnote, and as a workbook.
"""

import numpy as np
import pytest
from tabling import (
    EFFECTS,
    POLICIES,
    TARGETS,
    is_right,
    links,
    read,
    readings,
    save,
    save_book,
    scores,
    turned,
    wide,
    with_column,
    with_row,
)

BASE = np.array([52, 37, 64])


def beside(left, right):
    height = max(len(left), len(right))
    left, right = (rows + [[""] * len(rows[0])] * (height - len(rows)) for rows in (left, right))
    return [[*a, "", *b] for a, b in zip(left, right, strict=True)]


def levels(name, at=1):
    return with_row(wide("Strategy", EFFECTS + BASE), [name, *BASE], at)


SPREAD = [EFFECTS, EFFECTS - [[1], [3], [1], [2]], np.add(EFFECTS, [[9], [1], [2], [1]])]


def estimates(form, labels):
    names = [form.format(name, label) for name in POLICIES for label in labels]
    return wide("Option", [v[i] for i in range(4) for v in SPREAD[: len(labels)]], names)


def two_rows_of_names(labels, place=0):
    body = turned(estimates("{1}", labels), "Criterion")
    return [["", *(cell for name in POLICIES for cell in np.roll([name, "", ""], place))], *body]


def two_columns_of_names(labels, fill):
    names = [cell for name in POLICIES for cell in (name, name * fill, name * fill)]
    return with_column(turned(turned(estimates("{1}", labels), "Case")), ["Option", *names], 0)


OTHER = EFFECTS[::-1] + 1
GAP = [[""] * 4]
TITLE = [["South panel", "", "", ""]]
WEIGHTS = [["Criterion", "Panel A", "", ""], *([t, 2, "", ""] for t in TARGETS)]
LONG_ESTIMATES = [
    [*row, label]
    for label, values in zip(("low", "best", "high"), (SPREAD[1], *SPREAD[::2]), strict=True)
    for row in links("", values=values)[1:]
]

# The first reading that is offered is the right one.
KINDS = {
    **{
        f"baseline {name}": levels(name)
        for name in (
            "Baseline",
            "Status quo",
            "0. Do nothing",
            "BAU 2030",
            "S0",
            "Nykytila",
            "现状",
        )
    },
    "baseline last": levels("Ohne Massnahmen", 5),
    "baseline in the middle": levels("No action", 3),
    "baseline in columns": turned(levels("Current"), "Objective"),
    "baseline in columns, no corner": turned(levels("Baseline"), ""),
    "baseline in columns, unknown word": turned(levels("Nuläge"), "Goal"),
    "baseline in a long table": links("action,outcome,value", values=EFFECTS + BASE)
    + [["Do nothing", t, b] for t, b in zip(TARGETS, BASE, strict=True)],
    "baseline beside costs": with_column(levels("Base case"), ["Cost", 0, 1, 2, 3, 1]),
    **{
        f"weights {name}": with_row(wide(), [name, 3, 10, 2])
        for name in ("Weight factor", "Swing weights", "Panel weight", "Gewichtungsfaktor")
    },
    "weights that add up to 1": with_row(wide(), ["Painoarvo", 0.5, 0.3, 0.2]),
    "weights in percent": with_row(wide(), ["Vikt", "50%", "30%", "20%"], 5),
    "weights that add up to 100": with_row(wide(), ["权重", 50, 30, 20]),
    "weights in a column": turned(with_row(wide(), ["Share", 0.5, 0.3, 0.2]), "Criterion"),
    "weights with no cost": with_column(with_row(wide(), ["Waga", 3, 4, 2]), ["Cost", "", *"1231"]),
    "count of species": with_row(wide(), ["Number of species", 12, 3, 7]),
    "count in a column": turned(with_row(wide(), ["n_species", 2, 3, 7]), "Target"),
    "count of experts": with_column(wide(), ["No. of experts", 4, 5, 3, 4], 4),
    "count n": with_column(wide(), ["n", 4, 5, 3, 4], 4),
    "count of studies": with_column(wide(), ["Studies", 4, 5, 3, 4], 4),
    "chance": with_column(wide(), ["Probability of success", 0.9, 0.3, 1, 0.5]),
    "chance in percent": with_column(wide(), ["Feasibility (%)", 90, 30, 100, 50], 4),
    **{
        f"estimates {form} {labels}": estimates(form, labels.split(","))
        for form, labels in (
            ("{} ({})", "best,low,high"),
            ("{}_{}", "mean,lwr,upr"),
            ("{1}.{0}", "Best.guess,Lower,Upper"),
            ("{} - {}", "Most likely,Worst case,Best case"),
            ("{} {}", "mittel,unten,oben"),
            ("{} {}", "P50,P10,P90"),
            ("{} {}", ",min,max"),
            ("{}: {}", "estimate,lower bound"),
        )
    },
    "estimates in two rows": two_rows_of_names(["Best guess", "Lower", "Upper"]),
    "estimates under centred names": two_rows_of_names(["Best", "Low", "High"], 1),
    "estimates in two rows, in French": two_rows_of_names(["probable", "basse", "haute"]),
    "estimates in two columns": two_columns_of_names(["Central", "Low", "High"], 1),
    "estimates in two columns, named once": two_columns_of_names(["Best", "Lower", "Upper"], 0),
    "estimates of targets": wide(
        values=np.hstack(SPREAD), targets=[f"{t}{v}" for v in ("", "_lo", "_hi") for t in TARGETS]
    ),
    "estimates down a long table": [["policy", "target", "value", "case"], *LONG_ESTIMATES],
    "estimates across a long table": links("Strategy,Species,Best,Low,High", [0, -1], [7, 8, 9]),
    **{
        f"long {header}": links(header, [1], [2, 3, 4, 2, 6])
        for header in (
            "source node,target node,weight,lag,sd",
            "from,to,strength,delay,p value",
            "Intervention,Outcome,Effect size,SE,n",
            "cause,consequence,coefficient,lag,order",
            "Massnahme,Ziel,Wirkung,Sicherheit,Quellen",
            "Policy,Goal,Score,Weight,Confidence",
        )
    },
    "long, targets first": [[t, p, s, u] for p, t, s, u in links("Option,Metric,Score,U", "ab")],
    "long, targets in groups": with_column(
        links("Alternative,Attribute,Score"), ["Objective", *"aab" * 4]
    ),
    "long, measures in groups": with_column(
        links("Alternative,Measure,Score,Units", ["index"]), ["Objective", *"aab" * 4]
    ),
    "long, a long heading": links(f"driver,outcome,{'Does it help? ' * 9},Sure?", [1, 2, 2, 3, 1]),
    "blocks under one header": [*wide(), *GAP, *TITLE, *wide(values=OTHER)[1:]],
    "blocks with no title": [*wide(), *GAP, *wide(values=OTHER)[1:]],
    "blocks with one header twice": [*wide(), *wide(values=OTHER)],
    "blocks with other headers": [*wide(""), *GAP, *wide("", OTHER, targets=[*"XYZ"])],
    "blocks with other names": [*wide(), *GAP, *TITLE, *wide("Site", OTHER, [*"abcd"], [*"XYZ"])],
    "blocks of scores and weights": [*wide(), *GAP, *WEIGHTS],
    "blocks side by side": beside(wide(), wide(values=OTHER)),
    "blocks side by side, others": beside(wide(), wide("Site", OTHER[:2], [*"ab"], [*"XYZ"])),
    "blocks side by side, with titles": [
        ["North", "", "", "", "", "South", "", "", ""],
        *beside(wide(), wide(values=OTHER)),
    ],
    **{
        f"corner {corner}": wide(corner)
        for corner in (
            "Goal (across) / Measure (down)",
            "Criteria → Options ↓",
            "Targets in columns; actions in rows",
            "Policy \\ Target",
            "Option / Criterion",
        )
    },
    **{
        f"corner {corner}": turned(wide(corner))
        for corner in (
            "Option (columns) / Goal (rows)",
            "Criteria \\ Alternatives",
            "Criteria / Alternatives",
            "Species",
        )
    },
    "turned, by its costs": turned(with_column(wide(""), ["Cost", 1, 2, 3, 1], 4)),
    "turned, by its weights": turned(with_row(wide(""), ["Weight", 0.5, 0.3, 0.2])),
}
# A later reading is the right one.
DOUBTFUL = {
    "long, in another language": links("toimi,tavoite,arvo,viive,varmuus", [1], [2, 3, 4, 2, 6]),
    "corner with goals first": wide("Goal / Measure"),
    "a policy named like a baseline": wide(policies=["Control", *POLICIES[1:]]),
    "the mean of two panels": [
        *wide(values=2 * EFFECTS - OTHER),
        *GAP,
        *TITLE,
        *wide(values=OTHER),
    ],
    "the second block": [*wide(values=OTHER), *GAP, *TITLE, *wide()[1:]],
    "the second block, with its header": [*wide("", OTHER, targets=[*"XYZ"]), *GAP, *wide("")],
    "the block on the right": beside(wide(values=OTHER), wide()),
    "the mean of two experts": with_column(
        wide("Option", [*(2 * EFFECTS - OTHER), *OTHER], POLICIES * 2), ["By", *"aaaabbbb"], 0
    ),
    "a chance in another language": with_column(wide(), ["Kans", 0.9, 0.3, 1, 0.5]),
    "a chance by another name": with_column(wide(), ["Social feasibility", 0.9, 0.3, 1, 0.5], 2),
    "a large count": with_column(wide(), ["Antal", 400, 90, 120, 300], 4),
}


@pytest.mark.parametrize("form", ["csv", "titled", "xlsx"])
@pytest.mark.parametrize("kind", KINDS | DOUBTFUL)
def test_it_is_read_rightly_or_offers_the_flags(tmp_path, kind, form):
    tables = readings(save(tmp_path, (KINDS | DOUBTFUL)[kind], form))
    assert any(map(is_right, tables[:1] if kind in KINDS else tables)), tables[0].notes
    assert all(len(note) <= 200 for table in tables for note in table.notes)


@pytest.mark.parametrize("kind", KINDS)
def test_every_line_with_a_number_is_read_or_has_a_reason(tmp_path, kind):
    rows = KINDS[kind]
    table = readings(save(tmp_path, rows))[0]
    if "one link a row" not in table.notes[0]:
        n_lines = sum(any(row) for row in rows) + sum(map(any, zip(*rows, strict=False)))
        n_read = len(table.policies) + len(table.targets) + 2 + ("Names span" in str(table.notes))
        assert n_read + len({place for _, place, _ in table.set_aside}) == n_lines


DIRECTIONS = [
    ("Direction", "max", "min", "max"),
    ("Type", "benefit", "cost", "benefit"),
    ("", "+", "-", "+"),
    ("Preferred direction", "H", "L", "H"),
    ("Suunta", "↑", "↓", "↑"),
    ("Aim", "Higher is better", "Lower is better", "Higher is better"),
    ("Richtung", "viel", "gering", "viel"),
    ("Maximise", 1, 0, 1),
    ("Sign", 1, -1, 1),
    ("types", 1, -1, 1),
]


@pytest.mark.parametrize("corner", [None, "Criterion", "Name"])
@pytest.mark.parametrize("at", [1, 5])
@pytest.mark.parametrize("row", DIRECTIONS, ids=str)
def test_directions_are_never_passed_over(tmp_path, row, at, corner):
    rows = with_row(wide(values=10 * EFFECTS), row, at)
    tables = readings(save(tmp_path, turned(rows, corner) if corner else rows))
    assert is_right(tables[0], 10 * EFFECTS * [1, -1, 1])


@pytest.mark.parametrize(
    "signs", [("Polarity", "+", "-"), ("kind", "synergy", "trade-off"), ("sign", 1, -1)]
)
def test_signs_beside_a_long_table(tmp_path, signs):
    path = save(tmp_path, links(f"from,to,weight,{signs[0]}", [signs[1], signs[2], signs[1]]))
    signed, plain = readings(path)
    assert is_right(signed, EFFECTS * [1, -1, 1]) and is_right(plain)


def test_links_between_codes(tmp_path):
    rows = [["species", "pu", "amount"], [1, 11, 4], [2, 11, 1], [1, 12, 2], [2, 14, 5]]
    assert readings(save(tmp_path, rows))[0].policies == ("11", "12", "14")


@pytest.mark.parametrize("name", ["Cost", "Price", "Weight", "Budget", "Baseline", "Unit cost"])
def test_a_name_on_both_sides_is_neither_cost_nor_weight(tmp_path, name):
    names, values = ["Homes", name, "Jobs"], [[0, -0.6, 0.3], [0.4, 0, 0.5], [0.5, 0.7, 0]]
    edges = [[a, b, values[i][j]] for i, a in enumerate(names) for j, b in enumerate(names)]
    for rows in (wide("", values, names, names), [["a", "b", "c"], *edges]):
        table = read(save(tmp_path, rows))
        assert table.policies == table.targets == tuple(names)
        assert scores(table).tolist() == values


@pytest.mark.parametrize(
    ("corner", "outer", "inner", "names"),
    [
        ("Criterion", ["W", "C", "", "P"], ["", "Day", "Night", ""], "W,C: Day,C: Night,P"),
        ("Criterion", ["W", "C", "C", "P"], ["", "Day", "Night", ""], "W,C: Day,C: Night,P"),
        ("Goal", ["A", "", "B", ""], ["x", "y", "x", "y"], "A: x,A: y,B: x,B: y"),
        ("Goal", ["A", "A", "B", "B"], ["x", "y", "x", "y"], "A: x,A: y,B: x,B: y"),
    ],
)
def test_names_that_span_two_columns(tmp_path, corner, outer, inner, names):
    rows = with_column(wide(corner, policies=outer), ["Detail", *inner])
    table = readings(save(tmp_path, rows))[0]
    assert table.targets == tuple(names.split(","))
    np.testing.assert_allclose(scores(table), EFFECTS.T)


@pytest.mark.parametrize("first", [True, False])
@pytest.mark.parametrize(
    ("title", "row", "columns"),
    [("runs", "Run {}", POLICIES), ("Sheet2", "{}", [*"abcd"]), ("Results", "x{0}y{0}", [*"abcd"])],
)
def test_a_large_sheet_of_results_beside_the_scores(tmp_path, title, row, columns, first):
    values = np.random.default_rng(0).integers(0, 2, (60, 4))
    sheets = [(title, wide("", values, map(row.format, range(60)), columns)), ("Sites", wide())]
    assert is_right(readings(save_book(tmp_path, **dict(sheets[:: 1 if first else -1])))[0])
