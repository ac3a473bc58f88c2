"""The reader doubts by structure, accounts for every cell, and shows only hints that work."""

import numpy as np
import pytest
from ordinary_tables import ordinary, outcome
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

from nklandscape_jax._errors import InputError

GAINS = EFFECTS + 2
HARMS = np.full(12, 2) + np.eye(4, 3, dtype=int).ravel()
REVERSED = EFFECTS * [1, -1, 1]


def message(path, words=""):
    with pytest.raises(InputError) as error:
        read(path, words)
    return str(error.value)


def beneath(*rows):
    return [*wide(), *map(list, rows)]


def family(form, labels):
    names = [form.format(target, label) for label in labels for target in TARGETS]
    return wide(values=np.hstack([EFFECTS, (EFFECTS[::-1] + 1) / 7]), targets=names)


def gains_and_harms(header, sign):
    return links(header, sign * HARMS, values=EFFECTS + HARMS.reshape(4, 3))


# The first hint leads to the right reading, and no name is one that the reader knows.
FIRST = {
    "ends of a scale": beneath(["Pohja", -1, -1, -1], ["Katto", 6, 6, 6]),
    "ends, and weights beyond": beneath(["Pohja", 0, 0, 0], ["Katto", 5, 5, 5], ["p", 5, 3, 2]),
    "ends above": with_row(with_row(wide(), ["Pohja", 0, 0, 0]), ["Katto", 9, 9, 9]),
    "weights, and thresholds beyond": beneath(["p", 0.5, 0.3, 0.2], ["q", 1, 2, 1], ["v", 3, 4, 4]),
    "a row beyond the weights": beneath(["Weight", 5, 3, 2], ["veto", 3, 4, 4]),
    "a count within the scores' range": beneath(["Number of votes", 2, 3, 1]),
    "a total that cannot be proved": with_column(wide(), ["Overall fit score", 2, 5, 3, 1], 4),
    "a cost beside ratings": with_column(wide(), ["Yearly upkeep costs", 2, 9, 1, 4], 2),
    "means and spreads": family("{}_{}", ["mean", "hajonta"]),
    "a family with no best guess": family("{} {}", ["keski", "hajonta"]),
    "means and spreads, label first": family("{1} {0}", ["Average", "Hajonta"]),
    "a family of years": family("{} {}", ["2030", "2050"]),
    "a family with a range for a label": family("{} ({})", ["raw", "0-1"]),
    "a row of units": with_row(wide(), ["@yks", "km", "ha", "d"]),
    "a corner that labels the header": with_row(wide("Criteria"), ["Weight", 0.5, 0.3, 0.2]),
    "the same, turned": turned(
        with_row(with_row(wide("Option"), ["Weight", 0.5, 0.3, 0.2]), ["Sense", *["max"] * 3])
    ),
    "row numbers before a long table with spreads": with_column(
        links("Toimi,Mittari,Score,Hajonta", [0.3, 0.7, 0.2]), ["", *range(1, 13)], 0
    ),
    "gains and harms": gains_and_harms("Action,Outcome,Gain,Harm", 1),
    "benefits and harms": gains_and_harms("Action,Outcome,Benefit,Harm", 1),
    "gains and negative harms": gains_and_harms("Action,Outcome,Hyöty,Haitta", -1),
    "gains and harms of each target": wide(
        values=np.hstack([GAINS, np.full((4, 3), -2)]),
        targets=[f"{target} {label}" for label in ("gain", "loss") for target in TARGETS],
    ),
    "one end of a scale": beneath(["Best possible", 5, 5, 5]),
    "units before the names": with_column(
        links("Scheme,Mittari,Value"), ["Yks", *["km", "ha", "d"] * 4]
    ),
}
# A later one does.
LATER = {
    "gains and harms by other names": gains_and_harms("Action,Outcome,Hyöty,Haitta", 1),
}


@pytest.mark.parametrize("form", ["csv", "titled", "xlsx"])
@pytest.mark.parametrize("kind", FIRST | LATER)
def test_it_stops_and_a_hint_leads_to_the_right_reading(tmp_path, kind, form):
    path = save(tmp_path, (FIRST | LATER)[kind], form)
    assert "plain layout" in message(path).splitlines()[-1]
    tables = readings(path)
    assert any(map(is_right, tables[:1] if kind in FIRST else tables)), tables[0].notes


@pytest.mark.parametrize("at", [0, 1, 5])
@pytest.mark.parametrize("marks", [("+1", "-1", "+1"), ("High", "Low", "High"), ("yl", "al", "yl")])
@pytest.mark.parametrize("name", ["", "Suunta"])
def test_directions_under_any_name(tmp_path, name, marks, at):
    rows = with_row(wide("Option", GAINS), [name, *marks], at)
    assert is_right(readings(save(tmp_path, rows))[0], GAINS * [1, -1, 1])


def test_directions_in_the_header(tmp_path):
    path = save(tmp_path, wide(targets=["Water (max)", "Shade (min)", "Play (max)"]))
    np.testing.assert_allclose(scores(readings(path)[0]), REVERSED)


def test_a_hint_settles_only_its_own_doubt(tmp_path):
    rows = beneath(["Katto", 5, 5, 5], ["Pohja", 0, 0, 0], ["p", 5, 3, 2])
    assert "--weights p" in message(save(tmp_path, rows), "--ignore Katto --ignore Pohja")
    rows = beneath(["Aim", "max", "min", "min"])
    assert "better Shade --less-is-better Play" in message(
        save(tmp_path, rows), "--less-is-better Shade"
    )
    rows = with_column(wide(values=EFFECTS * [1, 900, 1]), ["Upkeep costs", 2, 5, 1, 4])
    assert "--costs 'Upkeep costs'" in message(save(tmp_path, rows), "--scale each")


def test_a_hint_shows_what_it_gives_and_one_that_fails_is_dropped(tmp_path):
    rows = wide(policies=["Wall (low)", "Wall (high)", "Hedge (low)", "Hedge (high)"])
    lines = [line.strip() for line in message(save(tmp_path, rows)).splitlines()]
    at = lines.index("--variant low  # to use this alone")
    assert lines[at + 1].startswith("# 2 policies ('Wall', 'Hedge') on 3 targets ('Water', ")
    assert lines[at + 2] == "# leaves out 'Wall (high)', 'Hedge (high)'"

    for level, offered in ((0.5, True), (50, False)):
        text = message(save(tmp_path, with_row(wide(), ["Baseline", level, level, level])))
        assert ("--status-quo Baseline" in text) == offered


def test_where_every_hint_fails_the_next_fault_is_named(tmp_path):
    rows = links("p,t,s,by", ["me"])
    rows[2][2] = "lots"
    text = message(save(tmp_path, rows))
    assert "With --long 'p,t,s' it would still stop" in text and "'lots' is not a number" in text


def test_own_units_are_said_to_count_upwards(tmp_path):
    path = save(tmp_path, wide(values=EFFECTS * [1, 900, 1]))
    assert "# takes more to be better, except where --less-is-better" in message(path)
    assert any("more is taken to be better" in note for note in read(path, "--scale each").notes)
    assert len(read(save(tmp_path, wide())).notes) == 1


def test_a_large_share_of_scores_is_not_set_aside_unasked(tmp_path):
    money = [[f"${score}" for score in row] for row in GAINS]
    rows = wide(values=np.hstack([EFFECTS, money]), targets=[*TARGETS, "Fish", "Timber", "Visits"])
    kept, left_out = readings(save(tmp_path, rows))[:2]
    assert len(kept.targets) == 6 and is_right(left_out)

    words = np.array(["Good", "Fair", "Poor"])[np.hstack([EFFECTS, GAINS]) % 3]
    rows = wide(values=np.hstack([EFFECTS, words]), targets=[*TARGETS, *"abcdef"])
    assert "as words" in message(save(tmp_path, rows))


def measured(n_policies, n_targets):
    values = np.random.default_rng(0).uniform(1, 5, (n_policies, n_targets)).round(3)
    policies = [f"Site {number}" for number in range(n_policies)]
    return values, wide("Policy", values, policies, [f"Goal {j}" for j in range(n_targets)])


def test_whole_numbers_at_the_edge_of_fractions_may_be_weights(tmp_path):
    values, rows = measured(8, 5)
    row = ["Paino", 1, 3, 4, 1, 2]
    assert read(save(tmp_path, with_row(rows, row, at=4))).policies[3] == "Paino"
    table = readings(save(tmp_path, with_row(rows, row)))[0]
    np.testing.assert_allclose(scores(table), values)
    assert table.weights.tolist() == row[1:]


@pytest.mark.parametrize("ignored", [0, 1])
def test_ranks_beside_their_scores_are_no_targets(tmp_path, ignored):
    values, rows = measured(8, 3)
    for j in (2, 1, 0):
        rows = with_column(rows, [f"sija{j}", *(-values[:, j]).argsort().argsort() + 1], j + 2)
    table = read(save(tmp_path, rows), "--ignore 'Site 0'" * ignored)
    np.testing.assert_allclose(scores(table), values[ignored:])


def test_a_run_of_ticks_among_graded_scores(tmp_path):
    values, rows = measured(8, 3)
    for i, soil in enumerate(["Sand", "Clay", "Peat", "Chalk"]):
        assert len(read(save(tmp_path, rows)).targets) == 3 + i
        rows = with_column(rows, [soil, *np.roll([1, 1, 0, 1, 0, 1, 1, 0], i)])
    without, together = readings(save(tmp_path, rows))
    np.testing.assert_allclose(scores(without), values)
    assert len(together.targets) == 7


def test_a_family_among_other_names_with_its_labels(tmp_path):
    middle = np.random.default_rng(0).uniform(2, 4, (4, 3)).round(2)
    names = [f"{target}_{label}" for label in ("ala", "keski", "yla") for target in TARGETS]
    values = np.hstack([middle - 1, middle, middle + 1, EFFECTS])
    path = save(tmp_path, wide("Policy", values, targets=[*names, "a_ala", "b_keski", "c_yla"]))
    np.testing.assert_allclose(scores(readings(path)[0])[:, :3], middle)


@pytest.mark.parametrize("layout", ["wide", "long"])
def test_most_targets_are_not_dropped_as_totals(tmp_path, layout):
    targets = ["Lambda", "Mean 2000", "Mean 2010", "Mean 2020"]
    values = np.hstack([EFFECTS, HARMS[:4, None]])
    rows = wide("Policy", values, targets=targets)
    if layout == "long":
        cells = [[r[0], *pair] for r in rows[1:] for pair in zip(targets, r[1:], strict=True)]
        rows = [["Policy", "Target", "Score"], *cells]
    assert "are named like totals" in message(save(tmp_path, rows))
    np.testing.assert_allclose(scores(readings(save(tmp_path, rows))[0]), values)


@pytest.mark.parametrize("stem", ["", "Air_"])
def test_a_best_guess_and_bounds_of_one_target(tmp_path, stem):
    values, rows = measured(8, 2)
    for label, shift in (("high", 1), ("central", 0), ("low", -1)):
        rows = with_column(rows, [stem + label, *values[:, 0] / 2 + shift])
    assert "--variant '*'" in message(save(tmp_path, rows))
    found = scores(readings(save(tmp_path, rows))[0])
    np.testing.assert_allclose(found, np.c_[values[:, 0] / 2, values])


@pytest.mark.parametrize("turn", [list, turned])
def test_a_sum_of_most_lines_tells_them_from_the_rest(tmp_path, turn):
    values, rows = measured(8, 4)
    rows = with_column(rows, ["Summa", *values.sum(axis=1).round(3)], 5)
    rows = with_column(rows, ["Painotettu", *values[::-1, 0]], 6)
    rows[0][0] = ""
    assert "'Summa' covers only" in message(save(tmp_path, turn(rows)))
    np.testing.assert_allclose(scores(readings(save(tmp_path, turn(rows)))[0]), values)


def test_a_sum_of_a_few_lines_tells_them_from_the_scores(tmp_path):
    values, rows = measured(8, 4)
    counts = np.array([[1, 0, 2, 1, 0, 3, 1, 2], [2, 1, 0, 1, 2, 1, 0, 2]])
    for column in (["Total", *counts.sum(axis=0)], ["EU", *counts[0]], ["UN", *counts[1]]):
        rows = with_column(rows, column)
    np.testing.assert_allclose(scores(readings(save(tmp_path, rows))[0]), values)


@pytest.mark.parametrize("whole", [1, 100])
def test_weighted_scores_and_their_difference_are_no_policies(tmp_path, whole):
    weights = np.array([0.25, 0.2, 0.2, 0.15, 0.1, 0.1])
    bus, tram = np.array([[4, 2, 4, 3, 5, 1], [3, 3, 1, 5, 4, 4]])
    lines = [weights * whole, bus, bus * weights, tram, tram * weights, (bus - tram) * weights]
    names = ["Weight", "Bus", "Tulo", "Tram", "Osuus", "Ero"]
    rows = wide("", np.round(lines, 3), names, [f"Goal {j}" for j in range(6)])
    np.testing.assert_allclose(scores(readings(save(tmp_path, turned(rows)))[0]), [bus, tram])


def test_numbers_of_the_goals_targets_are_no_family(tmp_path):
    names = [f"{goal}.{number}" for goal in range(5, 9) for number in (5, 6, 7, "a", "b")]
    values = np.random.default_rng(0).integers(0, 2, (4, 20))
    assert list(read(save(tmp_path, wide("Policy", values, targets=names))).targets) == names


def test_a_policy_is_no_total_for_fitting_the_largest_target(tmp_path):
    sizes = [1e5, 7, 20, 300, 6, 2, 50, 400, 9, 30]
    values = (np.random.default_rng(0).uniform(0.9, 1.1, (4, 10)) * sizes).round(2)
    rows = wide("Policy", values, targets=[f"C{j}" for j in range(10)])
    np.testing.assert_allclose(scores(read(save(tmp_path, rows), "--scale each")), values)


def test_weights_are_still_doubted_when_a_flag_takes_out_a_column(tmp_path):
    path = save(tmp_path, beneath(["p", 0.5, 0.3, 0.2], ["q", 1, 2, 1]))
    assert "'p' adds up to 1" in message(path, "--ignore Play")


def test_years_with_a_direction_are_a_target(tmp_path):
    years = [2027, 2030, 2026, 2028]
    rows = with_column(beneath(["Suunta", "max", "min", "max"]), ["Valmis", *years, "min"])
    table = readings(save(tmp_path, rows))[0]
    np.testing.assert_allclose(scores(table), np.c_[np.negative(years), REVERSED])


def test_commas_within_brackets_are_no_separator(tmp_path):
    path = tmp_path / "t.csv"
    path.write_text("Policy;Air;Range\n" + "".join(f"{p};(1.5, 2, 3, 4);2\n" for p in POLICIES))
    assert list(read(path).policies) == POLICIES


def test_a_table_above_the_header_is_not_skipped(tmp_path):
    wider = wide("Site", np.ones((2, 9), int), [*"ab"], [*"CDEFGHIJK"])
    above, below = readings(save(tmp_path, [*wide(), [], *wider]))[::-1]
    assert is_right(above) and below.policies == ("a", "b")


def test_a_count_beyond_the_scores_needs_no_flag_and_one_among_them_is_a_policy(tmp_path):
    assert is_right(read(save(tmp_path, beneath(["Number of sites", 12, 3, 7]))))
    rows = with_row(wide(), ["Number of benches doubled", 1, 2, 9], 3)
    assert len(read(save(tmp_path, rows)).policies) == 5


def sheets(names, header, lines, values):
    return {
        name: [["Our appraisal"], header, *zip(lines, own.tolist(), strict=True), ["Source: us"]]
        for name, own in zip(names, values, strict=True)
    }


BOOKS = {
    "for each policy": sheets(POLICIES, ["Goal", "Score"], TARGETS, EFFECTS),
    "for each target": sheets(TARGETS, ["Option", "Score"], POLICIES, EFFECTS.T),
    "with its title in the corner": {
        name: [[name, "Score"], *zip(POLICIES, own.tolist(), strict=True)]
        for name, own in zip(TARGETS, EFFECTS.T, strict=True)
    },
    "headed by its target": {
        f"Sheet{j}": wide(values=EFFECTS[:, [j]], targets=[name]) for j, name in enumerate(TARGETS)
    },
    "for each theme, with a column in common": {
        "Nature": wide(values=EFFECTS[:, :2], targets=TARGETS[:2]),
        "People": wide(values=EFFECTS[:, 1:], targets=TARGETS[1:]),
    },
    "with weights on each": {
        "North": [*wide("Option", EFFECTS[:2], POLICIES[:2]), ["Weight", 3, 1, 2]],
        "South": [*wide("Option", EFFECTS[2:], POLICIES[2:]), ["Weight", 3, 1, 2]],
    },
    "for each group of policies": {
        "North": wide("Option", EFFECTS[:2], POLICIES[:2]),
        "South": wide("Option", EFFECTS[2:, ::-1], POLICIES[2:], TARGETS[::-1]),
    },
}


@pytest.mark.parametrize("kind", BOOKS)
def test_sheets_of_one_layout_are_read_together(tmp_path, kind):
    path = save_book(tmp_path, About=[["Read me"]], **BOOKS[kind])
    assert "\n  --sheet '*'  #" in message(path)
    *_, table = filter(is_right, readings(path, "--sheet '*'", 1 if "corner" in kind else 0))
    assert "About" in [name for name, _, _ in table.set_aside]


def test_sheets_that_leave_a_choice(tmp_path):
    path = save_book(tmp_path, **sheets(TARGETS, ["Nimi", "Arvo"], POLICIES, EFFECTS.T))
    assert any(map(is_right, readings(path)))
    path = save_book(tmp_path, Anna=wide(values=EFFECTS - 1), Ben=wide(values=EFFECTS + 1))
    assert is_right(readings(path, "--sheet '*'")[0]) and len(readings(path)) > 2


def test_a_column_that_a_sheet_lacks_is_not_averaged_as_zero(tmp_path):
    short = wide(values=EFFECTS[:, :2], targets=TARGETS[:2])
    path = save_book(tmp_path, Anna=wide(), Ben=short)
    assert "lack 'Play'" in message(path, "--sheet '*' --name-column Name --duplicates mean")


def test_the_first_sheet_is_not_taken_for_its_place_alone(tmp_path):
    staff = wide("Name", [[9], [3], [4], [6]], targets=["Staff"])
    for book in (BOOKS["for each policy"], {"Panel": wide("Site", policies=[*"abcd"])}):
        table = readings(save_book(tmp_path, Register=staff, **book))[0]
        np.testing.assert_allclose(scores(table), EFFECTS)


def test_a_fault_on_a_later_sheet_is_named_by_its_place(tmp_path):
    book = sheets(POLICIES, ["Goal", "Score"], TARGETS, EFFECTS)
    book["Lawn"][3] = ["Shade", "lots"]
    assert "row 4 of sheet 'Lawn'" in message(save_book(tmp_path, **book), "--sheet '*'")


def test_harms_of_both_signs_are_refused(tmp_path):
    path = save(tmp_path, links("a,b,Gain,Harm", [1, -1]))
    assert "both signs" in message(path, "--long a,b,Gain-Harm")


@pytest.mark.parametrize("form", ["csv", "titled", "xlsx"])
@pytest.mark.parametrize("diagonal", [0, "", "x", 1])
def test_a_square_with_no_header(tmp_path, diagonal, form):
    values = [[diagonal, 2, -1, 3], [1, diagonal, 2, 0], [0, 2, diagonal, 1], [2, 1, 1, diagonal]]
    table = readings(save(tmp_path, wide(values=np.array(values, object))[1:], form))[0]
    assert table.policies == table.targets == tuple(POLICIES)
    assert scores(table)[0].tolist() == [diagonal == 1, 2, -1, 3]


@pytest.mark.parametrize("values", [EFFECTS, EFFECTS[::-1] + 1, EFFECTS / 10], ids=str)
@pytest.mark.parametrize("cut", ["header", "names", "both"])
def test_no_header_or_no_names(tmp_path, cut, values):
    rows = wide(values=values)
    rows = rows if cut == "names" else rows[1:]
    rows = rows if cut == "header" else turned(turned(rows)[1:])
    np.testing.assert_allclose(scores(readings(save(tmp_path, rows))[0]), values)


def test_numbers_that_name_goals_are_a_header_and_a_policy_s_scores_are_not(tmp_path):
    assert read(save(tmp_path, wide("Site", targets=[3, 7, 11]))).targets == ("3", "7", "11")
    rows = wide(values=EFFECTS + 1, policies=["Solar project", *POLICIES[1:]])[1:]
    assert "no header" in message(save(tmp_path, rows))


def test_ordinary_tables_seldom_stop(tmp_path):
    tables = (ordinary(np.random.default_rng(seed)) for seed in range(500))
    results = [outcome(rows, values, tmp_path / "t.csv") for _, values, rows in tables]
    assert results.count("read") >= 499
