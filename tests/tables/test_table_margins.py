"""What stands around and among the scores is not counted as a policy or a target."""

import numpy as np
import pandas as pd
import pytest

from nklandscape_jax._errors import InputError
from nklandscape_jax.tables._read import read_table

HEAD = "Option,Air,Water,Jobs\n"
BODY = "Buses,2,0,1\nTrees,1,3,-1\nDrains,0,1,2\nSolar,3,-2,2\nParks,1,1,0\nRoads,-2,-1,3\n"
PLAIN = HEAD + BODY
POLICIES = tuple(line.split(",")[0] for line in BODY.split())
SCORES = np.array([line.split(",")[1:] for line in BODY.split()], float).T


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "t.csv").write_text(content, encoding="utf-8")
        return read_table(tmp_path / "t.csv", **options)

    return read


def beside(*columns, first=False):
    rows = zip(PLAIN.split(), *(column.split(",") for column in columns), strict=True)
    return "".join(",".join(row[::-1] if first else row) + "\n" for row in rows)


def before(policy, line, text=PLAIN):
    return text.replace(policy, f"{line}\n{policy}")


AROUND = {
    "'Merit' (a total)": beside("Merit,1.2,1.2,0.7,1.3,0.8,-0.7"),
    "'Punten', 'Plek' (a total)": beside("Punten,3,3,3,3,2,0", "Plek,1,1,1,1,5,6"),
    "'Weighted score' (a total)": beside("Weighted score,1,2,1,1,0,1"),
    "'Air (weighted)' (a total)": beside("Air (weighted),1,0.5,0,1.5,0.5,-1"),
    "'Jobs confidence' (remarks)": beside("Jobs confidence,1,2,3,3,2,1"),
    "'Item' (a code)": beside("Item,1.1,1.2,2.1,2.2,2.3,3.1", first=True),
    "'Start' (a code)": beside("Start,2025,2026,2025,2030,2027,2025"),
    "'Phase' (a code)": beside("Phase,1,1,2,2,3,1"),
    "'Coût estimé' (a cost": beside("Coût estimé,1,1,2,2,3,1"),
    "'Funding (£m)' (a cost": beside("Funding (£m),1,1,2,2,3,1"),
    "'Objective' (text)": beside("Objective,a,b,c,d,e,f", first=True),
    "'Instrument' (text)": beside("Instrument,,,,,,"),
    "'Total for cities' (a total)": before("Drains", "Total for cities,3,3,0"),
    "'Rural mean' (a total)": PLAIN + "Rural mean,0.67,-0.67,1.67\n",
    "'URBAN', 'RURAL' (a total)": before("Solar", "RURAL,2,-2,5", before("Buses", "URBAN,3,4,2")),
    "'Median', 'Std. dev.' (a total)": PLAIN + "Median,1,0.5,1.5\nStd. dev.,1.7,1.8,1.5\n",
    "'Gewichtung' (weights": before("Buses", "Gewichtung,3,2,1"),
    "'Weight' (weights": "Weight,0.5,0.3,0.2\n" + PLAIN,
    "'Units' (text)": before("Buses", "Units,t,m3,FTE"),
    "'Direction' (directions": before("Buses", "Direction,max,max,max"),
    "':---' (text)": before("Buses", ":---,---:,---:,---:"),
    "'Scoring key', 'Good', 'Bad' (text)": PLAIN + "\nScoring key,,,\nGood,3,,\nBad,-3,,\n",
    "'Source:', 'Contact' (text)": PLAIN + "Source:,The ministry,,\nContact,Room 4b,,\n",
    "Took line 2": ",C1,C2,C3\n" + PLAIN,
    "Took line 3": "Key,-2,1,2\n,bad,good,very good\n" + PLAIN,
    "Took line 4": "Title,Appraisal,Author,Us\nDate,2024-01-01,Version,3\n\n" + PLAIN,
}


@pytest.mark.parametrize("note", AROUND)
def test_it_is_set_aside_with_a_note(read, note):
    table = read(AROUND[note])
    assert (table.policies, table.targets) == (POLICIES, ("Air", "Water", "Jobs"))
    np.testing.assert_allclose(table.impacts, SCORES / 3)
    assert note in " ".join(table.notes)


def test_what_only_resembles_it_is_kept(read):
    assert read(before("Solar", "Package,3,4,2")).policies[3] == "Package"
    assert read(PLAIN + "Total road ban,3,1,-3\n").policies[-1] == "Total road ban"
    assert read(before("Solar", "Note: draft,,,")).policies == POLICIES
    assert len(read("Option,Priority 1,Priority 2\n" + "a,1,2\nb,2,0\n").targets) == 2
    assert len(read("Goal,Phase 1,Phase 2\n" + "a,1,2\nb,2,0\n").policies) == 2


def test_weights_above_the_header(read):
    content = ",Weight,5,3,2\n" + beside("Ref,a,b,c,d,e,f", first=True)
    assert read(content, weights="Weight").weights.tolist() == [5, 3, 2]


def test_an_appraisal_with_options_in_columns(read):
    table = read(
        "Criterion,Weight,Bus,,Tram,\n,,Score,Weighted,Score,Weighted\n"
        "Air,60%,2,1.2,4,2.4\nJobs,40%,1,0.4,3,1.2\nWeighted score,100%,,1.6,,3.6\nSource: us\n",
        weights="Weight",
    )
    assert (table.policies, table.weights.tolist()) == (("Bus", "Tram"), [0.6, 0.4])
    assert table.impacts.tolist() == [[0.5, 1], [0.25, 0.75]]


@pytest.mark.parametrize(
    "content",
    [
        ",Option A,Option B\nAir,1,2\nJobs,2,0\n",
        "Policy objective,Scenario 1,Scenario 2\nAir,1,2\nJobs,2,0\n",
        ",Bus,Tram\nSDG 1,1,2\nSDG 2,2,0\n",
        "Criterion,Bus,Tram\nNature,,\nAir,1,2\nPeople,,\nJobs,2,0\n",
    ],
)
def test_policies_in_columns(read, content):
    table = read(content)
    assert "policies in columns" in table.notes[0]
    assert table.impacts.tolist() == [[0.5, 1], [1, 0]]


def test_numbered_goals_act_from_rows_to_columns(read):
    table = read("No,Goal,1,2,3\n1,Food,,2,1\n2,Health,4,,1\n3,Schools,1,1,\n")
    assert (table.policies[0], table.impacts[:, 0].tolist()) == ("Food", [0, 0.5, 0.25])


def test_a_long_table_of_codes_with_a_footnote(read):
    table = read("action_id,target_id,value\n1,10,2\n1,11,1\n2,10,-1\nSource:,Us,\n")
    assert (table.policies, table.impacts.tolist()) == (("1", "2"), [[1, -0.5], [0.5, 0]])


def test_a_matrix_of_goals_on_goals(read):
    table = read("Goal,A,B,C,Out\nA,x,2,1,3\nB,4,x,1,5\nC,1,1,x,2\nIn,5,3,2,\n")
    assert table.impacts.T.tolist() == [[0, 0.5, 0.25], [1, 0, 0.25], [0.25, 0.25, 0]]


def test_a_long_table_keeps_no_totals_and_does_not_hide_a_sign(read):
    content = (
        "Measure,Outcome,Effect,Source,Direction\na,Air,2,x,positive\na,Jobs,1,x,negative\n"
        "a,Total,3,x,\na,Cost,9,x,\nb,Air,1,y,positive\n"
    )
    with pytest.raises(InputError, match="--long 'Measure,Outcome,Effect,Direction'"):
        read(content)
    table = read(content, long="Measure,Outcome,Effect,Direction")
    assert table.impacts.tolist() == [[1, 0.5], [-0.5, 0]]
    assert [name for name, _, _ in table.set_aside] == ["Total", "Cost", "Source"]


def test_a_dash_beside_a_plus_is_a_score(read):
    content, words = "Policy,A,B\nx,++,-\ny,+,0\n", {"++": 2, "+": 1}
    with pytest.raises(InputError, match="but not '-'"):
        read(content, words=words)
    assert read(content, words=words | {"-": -1}).impacts.tolist() == [[1, 0.5], [-0.5, 0]]


def test_a_placeholder_does_not_set_the_scale(read):
    content = PLAIN.replace(",0", ",-99")
    with pytest.raises(InputError, match="--words=-99=0"):
        read(content)
    np.testing.assert_allclose(read(content, words={"-99": 0}).impacts, SCORES / 3)


def test_a_policy_far_above_the_rest_is_noted(read):
    assert "'Aim' reaches 20" in read(PLAIN + "Aim,20,15,12\n").notes[-1]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (PLAIN + "\nOption,Capital,Upkeep,\nBuses,2,1,\n", "second table.* line 9"),
        (PLAIN + "Wind,,tbc,\n", "'tbc' is not a number"),
        (",C1,C2,C3\nWhat,Air,Water,Jobs\n" + BODY, "'Water', 'Jobs'.*\n  --header-row 2"),
    ],
)
def test_what_is_in_doubt_is_refused(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_the_sheet_of_scores_is_told_by_its_title(tmp_path):
    scores = pd.DataFrame(SCORES.T, POLICIES, ["Air", "Water", "Jobs"])
    with pd.ExcelWriter(tmp_path / "t.xlsx") as book:
        pd.DataFrame(np.ones((50, 5))).to_excel(book, sheet_name="Survey")
        scores.to_excel(book, sheet_name="Scoring matrix")
    assert read_table(tmp_path / "t.xlsx").policies == POLICIES


def test_a_frame_with_two_levels_of_columns():
    columns = pd.MultiIndex.from_product([["Air"], ["soon", "late"]])
    frame = pd.DataFrame([[1, 2], [2, 0]], ["a", "b"], columns)
    frame["Jobs", "soon"] = [0, 1]
    assert read_table(frame).targets == ("Air: soon", "Air: late", "Jobs: soon")
