"""Files as people save them give the scores that they hold, or an error that names the cause."""

import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from nklandscape_jax._errors import InputError
from nklandscape_jax.tables._read import read_table
from nklandscape_jax.tables.cells import _grid

ROWS = [
    ["Policy", "Air", "Water", "Jobs"],
    ["Buses", "2", "", "1"],
    ["Trees", "1", "3", "-1"],
    ["Drains", "0", "0.5", "2"],
    ["Solar", "3", "-2", "2"],
]
PLAIN = "".join(",".join(row) + "\n" for row in ROWS)
SCORES = np.array([[2, 1, 0, 3], [0, 3, 0.5, -2], [1, -1, 2, 2]])
LINKS = [(r[0], t, s) for r in ROWS[1:] for t, s in zip(ROWS[0][1:], r[1:], strict=True)]
LONG = "".join(",".join(link) + "\n" for link in LINKS)


@pytest.fixture
def read(tmp_path):
    def read(content, name="t.csv", **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(tmp_path / name, **options)

    return read


def assert_plain(table):
    assert table.policies == ("Buses", "Trees", "Drains", "Solar")
    assert table.targets == ("Air", "Water", "Jobs")
    np.testing.assert_allclose(table.impacts, SCORES / 3)


def with_column(*cells, first=False):
    rows = [[cell, *row] if first else [*row, cell] for row, cell in zip(ROWS, cells, strict=True)]
    return "".join(",".join(row) + "\n" for row in rows)


def workbook(merge=None, **sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
        if merge:
            sheet.merge_cells(merge)
    book.save(file)
    return file.getvalue()


SAME = {
    "byte-order mark": PLAIN.encode("utf-8-sig"),
    "utf-16 with tabs": PLAIN.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": PLAIN.encode("utf-16-le"),
    "utf-32": PLAIN.encode("utf-32"),
    "decimal commas": PLAIN.replace(",", ";").replace(".", ","),
    "quoted decimal comma": PLAIN.replace("0.5", '"0,5"'),
    "declared separator": "sep=|\n" + PLAIN.replace(",", "|"),
    "old line ends": PLAIN.replace("\n", "\r"),
    "spaces": PLAIN.replace(",", " ,\xa0"),
    "signs": PLAIN.replace("-1", "−1").replace(",3", ",+3").replace("-2", "(2)"),
    "percent": PLAIN.replace("0.5", "50%"),
    "no link": PLAIN.replace(",,", ",NA,").replace(",0,", ",–,"),
    "titles": "Scores, final\nYear,2024\n\n" + PLAIN,
    "groups": ",Nature,,Economy\n" + PLAIN,
    "groups in every cell": "Theme,Nature,Nature,Economy\n" + PLAIN,
    "corner above": "Policy,Nature,,Economy\n" + PLAIN.removeprefix("Policy"),
    "empty rows and columns": "\n,,,,\n," + PLAIN.replace("\n", ",\n,,\n,"),
    "units": PLAIN.replace("Jobs\n", "Jobs\n,t,m3,-\n"),
    "header again": PLAIN.replace("Drains", "Policy,Air,Water,Jobs\nDrains"),
    "from R": PLAIN.removeprefix("Policy,"),
    "from pandas": with_column("", "0", "1", "2", "3", first=True),
    "footnote": PLAIN + "\nSource: our own scores\n",
    "total row": PLAIN + "Total,6,1.5,4\n",
    "total row in any language": PLAIN + "Yhteensä,6,1.5,4\n",
    "code before name": with_column("Ref", "P1", "P2", "P3", "P4", first=True),
    "group before name": with_column("Goal", "x", "x", "x", "y", first=True),
    "turned": "".join(",".join(c) + "\n" for c in zip(*ROWS, strict=True)).replace(
        "Policy", "Goal"
    ),
    "long": "policy,target,score\n" + LONG,
    "long, any headings": "a,b,c\n" + LONG,
    "long, decimal commas": "a;b;c\n"
    + "".join(f"{p};{t};{float(s or 0)}\n" for p, t, s in LINKS).replace(".", ","),
    "long, other order": "Score,Goal,Action,Sure\n"
    + "".join(f"{s},{t},{p},9\n" for p, t, s in LINKS),
}


@pytest.mark.parametrize("change", SAME)
def test_the_same_table_however_it_is_saved(read, change):
    assert_plain(read(SAME[change]))


@pytest.mark.parametrize(
    "column",
    [
        ("Description", '"a, b\nc"', "d", "e", "7"),
        ("Unit cost (EUR)", "1", "2", "1", "3"),
        ("Outlay", "$1", "$2", "$1", "$3"),
        ("Tariff code", "382", "580", "561", "516"),
        ("Kennung", "001", "002", "007", "003"),
        ("Total score", "1", "1", "2", "3"),
        ("SDG", "11", "15", "6", "7"),
        ("Is active", "1", "0", "1", "1"),
        ("Notes", "", "", "", ""),
        ("Lasts", "5 years", "2 years", "5 years", "1 year"),
    ],
    ids=lambda column: column[0],
)
def test_other_columns_are_set_aside_with_a_note(read, column):
    table = read(with_column(*column))
    assert table.targets == ("Air", "Water", "Jobs")
    assert f"Set aside: {column[0]!r}" in table.notes[1]


@pytest.mark.parametrize("name", ["Cost of living", "Total nitrogen", "NO2", "Outcome", "Score"])
def test_a_target_may_sound_like_something_else(read, name):
    assert read(with_column(name, "1", "0", "2", "1")).targets[-1] == name


def test_a_sum_is_told_by_its_values(read):
    table = read("Policy,A,B,Together\nx,1,2,3\ny,2,2,4\nz,-1,2,1\n")
    assert "'Together' (a total)" in table.notes[1]


def test_a_column_that_alone_sets_the_scale_is_noted(read):
    assert "'Heat' alone sets the scale" in read(with_column("Heat", "20", *"102")).notes[1]


def test_one_word_among_numbers_sets_nothing_aside(read):
    assert_plain(read(PLAIN.replace("Buses,2,,1", "Buses,2,,one"), words={"one": 1}))


def test_a_doubtful_target_is_noted_and_any_column_can_be_insisted_on(read):
    assert "Counted 'Cost of living'" in read(with_column("Cost of living", *"1021")).notes[1]
    assert read(with_column("Cost", *"1021"), targets=["cost", "a*"]).targets == ("Air", "Cost")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (PLAIN.replace("0.5", "O.5"), r"line 4, column 'Water' \(cell C4\): 'O.5' is not a number"),
        (PLAIN.replace("0.5", "2²"), "'2²' is not a number"),
        (PLAIN.replace("0.5", "1e999"), "'1e999' is not a number"),
        (PLAIN.replace("0.5", '"1,500"'), "--decimal point or --decimal comma"),
        (PLAIN.replace("0.5", "0,5"), r"cell E4.*no name"),
        (PLAIN.replace("Trees", ""), r"line 3.*no name"),
        (PLAIN.replace("Trees", '"Trees'), "line 3: a quotation mark is never closed"),
        (PLAIN + "trees,1,2,-1\n", "'3' at line 3.* '2' at line 6.*--duplicates"),
        (with_column("Air", *"2101"), r"cell B5.*cell E5.*--duplicates"),
        (with_column("Heat", "1 pt", "2 pt", "1 pt", ""), "'1 pt' is not a number"),
        (with_column("Heat", *["#REF!"] * 4), "'#REF!' is not a number"),
        (with_column("Heat", "900", "20", "20", "0"), "'Heat' reaches 900.*--scale each"),
        (PLAIN.partition("\n")[2], "no header"),
        (LONG, "no header"),
        ("p,t,s\n" + LONG + "Buses,Air,1\n", "'2' at line 2.* and '1' at line 14"),
        ("p,t,s\n" + LONG + ",Air,1\n", "line 14.*name is missing"),
        ("policy,target,score\na,x,oops\nb,x,1\nb,y,2\n", "'oops' is not a number"),
        ("p,t,s,by\n" + LONG.replace("\n", ",me\n"), "--long 'p,t,s'"),
        ("Policy,A,B\nx,High,Low\ny,Low,Low\n", "as words.*'Low'.*--words"),
        ("A,B\n0.5,1\n-1,2\n", "no column of names"),
        ("Policy,A\nx,0\n", "Every score"),
        ("Policy,A\n", "no rows below"),
        ("one\ncolumn\n", "one column"),
        ("", "is empty"),
        ("<html><table>", "HTML"),
        (bytes(range(256)), "not a table"),
        (b"PK\x03\x04 cut short", "damaged"),
    ],
    ids=lambda value: ascii(value)[-20:],
)
def test_what_cannot_be_read_is_named(read, content, message):
    with pytest.raises(InputError, match="(?s)" + message):
        read(content)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"targets": "Watter"}, "Did you mean 'Water'"),
        ({"name_column": "Polcy"}, "Did you mean 'Policy'"),
        ({"long": "a,b"}, "three columns"),
        ({"scale": 0}, "positive"),
        ({"sheet": "x"}, "not a workbook"),
        ({"encoding": "nope"}, "unknown"),
        ({"duplicates": "max"}, "one of"),
        ({"header_row": 40}, "line 40"),
        ({"words": {"a": "b"}}, "finite number"),
        ({"weights": [1, 2, 3]}, "matched by name"),
    ],
)
def test_a_bad_option_is_named(read, options, message):
    with pytest.raises(InputError, match=message):
        read(PLAIN, **options)


@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        ("cp1252", "Rénovation énergétique"),
        ("mac_roman", "Rénovation énergétique"),
        ("cp1250", "Oświetlenie ulic miała"),
        ("cp1251", "Общественный транспорт"),
        ("gbk", "发展公共交通和城市绿化"),
        ("cp932", "公共交通の整備とバス"),
        ("cp949", "대중교통 확대 정책"),
    ],
)
def test_a_code_page_is_guessed_aloud_or_given(read, encoding, name):
    content = PLAIN.replace("Buses", name).encode(encoding)
    guessed, given = read(content), read(content, encoding=encoding)
    assert guessed.policies[0] == given.policies[0] == name
    assert "--encoding" in guessed.notes[1]
    assert len(given.notes) == 1


def test_names_stay_as_typed(read):
    assert read("Policy,A\n=SUM(A1),1\n").policies == ("=SUM(A1)",)
    assert read("from,to,w\n1,2,0.5\n1,3,1\n02,3,1\n").policies == ("1", "02")
    table = read("Policy,1.1,1.10,NA\n007,1,2,3\n7,3,2,2\n1.10,1,,\n")
    assert (table.policies, table.targets) == (("007", "7", "1.10"), ("1.1", "1.10", "NA"))
    assert read('Policy,"Clean\r\nair"\n"Bus, ""big""",1\n').targets == ("Clean air",)


def test_groups_tell_repeated_headings_apart(read):
    table = read(",Air,,Water,\nPolicy,soon,late,soon,late\nx,1,2,3,4\ny,2,1,0,1\n")
    assert table.targets == ("Air: soon", "Air: late", "Water: soon", "Water: late")


@pytest.mark.parametrize(
    ("cells", "options", "expected"),
    [
        ("1,500;2", {}, 1.5),
        ("1.500;2,5", {}, 1500),
        ("1.500;2.5", {}, 1.5),
        ("1.500;2", {"decimal": "comma"}, 1500),
        ("1,500;2", {"decimal": "point"}, 1500),
        ("1.234,5;2", {}, 1234.5),
        ("1 234;2", {}, 1234),
    ],
)
def test_thousands_and_decimals(read, cells, options, expected):
    assert read(f"Policy;A;B\nx;{cells}\n", scale=1, **options).impacts[0, 0] == expected


def test_words(read):
    content = "Policy,List,A,B\nx,15,Very good,bad\ny,31,BAD.,\nz,15,so-so,very  good\n"
    words = {"very good": 2, "so-so": 0, "bad": -1}
    assert read(content, words=words).impacts.tolist() == [[1, -0.5, 0], [-0.5, 0, 1]]
    with pytest.raises(InputError, match="'Very good' is not a number"):
        read(content, words={"bad": -1})


@pytest.mark.parametrize(("rule", "score"), [("mean", 2), ("sum", 6), ("first", 1), ("last", 4)])
def test_repeats(read, rule, score):
    for content in ("Policy,A\nx,1\nx,1\nX,4\n", "policy,target,score\nx,A,1\nx,A,1\nX,a,4\n"):
        table = read(content, duplicates=rule, scale=10)
        assert table.impacts.tolist() == [[score / 10]]
        assert "Merged 2 repeats" in table.notes[1]


def test_scales(read):
    np.testing.assert_allclose(read(PLAIN, scale=6).impacts, SCORES / 6)
    assert read("Policy,A\nx,0.5\n").impacts.tolist() == [[0.5]]
    content = with_column("Heat", "90", "20", "20", "0")
    assert read(content, scale="each").scales.tolist() == [3, 3, 2, 90]
    table = read(content, scale={"heat": 100}, less_is_better="H*")
    assert table.scales.tolist() == [3, 3, 3, -100]
    assert table.impacts[3].tolist() == [-0.9, -0.2, -0.2, 0]


@pytest.mark.parametrize("content", [PLAIN, "policy,target,score\n" + LONG])
def test_choosing_policies_and_targets(read, content):
    table = read(content, policies=["bu*", "Drains"], ignore="Jobs", scale=1)
    assert (table.policies, table.impacts.tolist()) == (("Buses", "Drains"), [[2, 0], [0, 0.5]])
    assert "No policy reaches 'Water'" in read(content, policies="Buses").notes[-1]


def test_sheets(read):
    content = workbook(
        About=[["Read me"]], Scores=[["Title"], [], *ROWS], Other=[["P", "A"], ["x", 1]]
    )
    table = read(content, "t.xlsx")
    assert_plain(table)
    assert "--sheet" in table.notes[1]
    assert read(content, "t.xlsx", sheet="other").targets == ("A",)
    assert read(content, "t.xlsx", sheet=3).targets == ("A",)
    with pytest.raises(InputError, match="Did you mean 'Scores'"):
        read(content, "t.xlsx", sheet="Score")


def test_merged_names_and_stored_numbers(read):
    rows = [["policy", "target", "score"], ["x", "A", 1.234], [None, "B", "0,5"]]
    table = read(workbook(merge="A2:A3", S=rows), "t.xlsx", scale=1)
    assert table.impacts.tolist() == [[1.234], [0.5]]


@pytest.mark.parametrize(("cell", "shown"), [("#DIV/0!", "#DIV/0!"), ("=1+1", "never calculated")])
def test_a_broken_formula_is_not_a_blank(read, cell, shown):
    with pytest.raises(InputError, match=f"cell D6.*{shown}"):
        read(workbook(S=[*ROWS, ["Wind", 1, 1, cell]]), "t.xlsx")


def opendocument(rows):
    def cell(value):
        kind = "error" if value.startswith("#") else "string"
        attributes = f'office:value-type="string" calcext:value-type="{kind}"'
        if kind == "error":  # as LibreOffice writes it
            attributes += ' office:string-value=""'
        return f"<table:table-cell {attributes}><text:p>{value}</text:p></table:table-cell>"

    body = "".join(f"<table:table-row>{''.join(map(cell, r))}</table:table-row>" for r in rows)
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr("content.xml", f'<table:table table:name="S">{body}</table:table>')
    return file.getvalue()


def test_an_opendocument_sheet_and_its_errors(read):
    rows = [line.split(",") for line in PLAIN.splitlines()]
    assert_plain(read(opendocument(rows), "t.ods"))
    with pytest.raises(InputError, match=r"cell D6.*#DIV/0!"):
        read(opendocument([*rows, ["Wind", "1", "1", "#DIV/0!"]]), "t.ods")


def test_data_frames():
    frame = pd.read_csv(io.StringIO(PLAIN))
    assert_plain(read_table(frame))
    assert_plain(read_table(frame.convert_dtypes().set_index("Policy")))
    assert_plain(read_table(frame.set_index("Policy").T, policies_in="columns"))
    assert_plain(read_table(frame.melt("Policy", var_name="Goal")))
    assert read_table(frame.drop(columns="Policy")).impacts.shape == (3, 4)
    assert read_table(frame.assign(Policy=[5, 3, 9, 1])).policies == ("5", "3", "9", "1")


def test_sizes_past_the_limits_are_refused(read, tmp_path):
    with (tmp_path / "big.csv").open("wb") as file:
        file.truncate(_grid.MAX_BYTES + 1)
    with pytest.raises(InputError, match="limit of 50 MB"):
        read_table(tmp_path / "big.csv")
    with pytest.raises(InputError, match="2,000,000 cells"):
        read("," * 5000 + "\n" + "x,1\n" * 500)
    with pytest.raises(InputError, match="10,001 policies"):
        read("Policy,A\n" + "".join(f"p{i},1\n" for i in range(10_001)))

    far = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(workbook(S=ROWS))) as old, zipfile.ZipFile(far, "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b'r="D5"', b'r="XFD1048576"'))
    with pytest.raises(InputError, match="2,000,000 cells"):
        read(far.getvalue(), "t.xlsx")


def test_a_missing_file_suggests_its_neighbour(read, tmp_path):
    read(PLAIN, "scores.csv")
    with pytest.raises(InputError, match=r"Did you mean 'scores\.csv'"):
        read_table(tmp_path / "score.csv")
