"""What a sheet shows, but its cells' values alone do not tell."""

import openpyxl
import pytest
from openpyxl.styles import Font

import myokit_bocf as mb
from myokit_bocf._tables.files import is_table
from myokit_bocf._tables.read import read_table


@pytest.fixture
def saved(tmp_path):
    def saved(rows, *merges, hide=(), strike=(), title="Sheet"):
        book = openpyxl.Workbook()
        sheet = book.active
        sheet.title = title
        for row in rows:
            sheet.append(row)
        for cells in merges:
            sheet.merge_cells(cells)
        for name in hide:
            lines = sheet.row_dimensions if isinstance(name, int) else sheet.column_dimensions
            lines[name].hidden = True
        for cell in strike:
            sheet[cell].font = Font(strike=True)
        book.save(tmp_path / "table.xlsx")
        return tmp_path / "table.xlsx"

    return saved


def contents(table):
    return [(row.id, row.cycle_length, row.features.get("APD90")) for row in table.rows]


def test_a_cell_that_is_merged_downward_holds_for_each_row(saved):
    rows = [["id", "CL", "APD90"], ["a", 1000, 216], [None, 500, 190], ["b", None, 280]]
    table = read_table(saved(rows, "A2:A3", "B3:B4"), cycle_length=1000)
    assert contents(table) == [("a", 1000, 216), ("a", 500, 190), ("b", 500, 280)]


def test_a_merged_heading_ends_where_the_merge_does(saved):
    rows = [
        ["id", "APD90", None, "Drug", None, None],
        [None, "1 Hz", "2 Hz", "APD90 1 Hz", "APD50 1 Hz", "RMP"],
    ]
    rows += [["a", 216, 190, 260, 120, -77]]
    table = read_table(saved(rows, "A1:A2", "B1:C1", "D1:E1"))
    assert contents(table) == [("a", 1000, 216), ("a", 500, 190), ("a-Drug", 1000, 260)]
    assert [row.features.get("RMP") for row in table.rows] == [-77, -77, None]


def test_a_value_that_is_merged_across_features_refuses_its_row(saved):
    rows = [["id", "APD50", "APD90"], ["a", 216], ["b", "n/a"], ["Second batch"], ["c", 102, 216]]
    merged, missing, good = read_table(saved(rows, "B2:C2", "B3:C3", "A4:C4")).rows
    assert "APD90 is merged" in merged.problem
    assert "no features" in missing.problem
    assert good.features == {"APD50": 102, "APD90": 216}


def test_hidden_rows_and_features_are_left_out_and_named(saved):
    rows = [["id", "CL", "APD50", "APD90"], [None, "s"], ["a", 0.5, 102, 216], ["b", 1, 50, 118]]
    table = read_table(saved(rows, hide=[2, 4, "B", "C"]))
    (row,) = table.rows
    assert (row.features, row.cycle_length) == ({"APD90": 216}, 500)
    assert row.notes == ("Not fitted: 'APD50'.",)
    assert {"Left out as hidden: 'b' (row 4).", "Hidden, but used: 'CL (s)'."} <= set(table.notes)
    assert (
        "APD50" in read_table(saved(rows, hide=["C"]), columns={"APD50": "APD50"}).rows[0].features
    )


def test_hidden_cells_of_a_turned_table(saved):
    rows = [["", "a", "b"], ["RMP", -77, -54], ["APD90", 216, 118]]
    assert [row.id for row in read_table(saved(rows, hide=["C"])).rows] == ["a"]
    with pytest.raises(mb.InputError, match="it is hidden"):
        read_table(saved(rows, hide=[3]))


def test_a_rate_that_is_merged_across_a_turned_table(saved):
    path = saved([["", "a", "b"], ["CL", 500], ["APD90", 190, 270]], "B2:C2")
    assert contents(read_table(path, cycle_length=1000)) == [("a", 500, 190), ("b", 500, 270)]


def test_a_value_that_is_struck_out_is_not_fitted(saved):
    (row,) = read_table(saved([["id", "APD90"], ["a", 216]], strike=["B2"])).rows
    assert "struck out" in row.problem


def test_a_sheets_name_may_give_the_rate(saved):
    path = saved([["id", "APD90"], ["a", 190]], title="2 Hz")
    assert contents(read_table(path)) == [("a", 500, 190)]
    assert "speaks of 500 ms" in read_table(path, cycle_length=1000).rows[0].problem


def test_a_workbook_may_hold_a_recording(saved):
    assert is_table(saved([["id", "APD90"], ["a", 216]]))
    assert is_table(saved([["Zelle", "Dauer"], ["a", 216]]))
    assert not is_table(saved([["Time (ms)", "Vm (mV)"], [0, -80], [1, -80]]))
    assert not is_table(saved([[n, -80] for n in range(60)]))


@pytest.mark.parametrize(
    ("value", "number_format", "shown"),
    [(1.21, "0.0%", "'121%'"), (200, '"<"0', "'<200', a limit")],
)
def test_a_number_is_read_as_it_is_shown(saved, value, number_format, shown):
    path = saved([["id", "ERP"], ["a", value]])
    book = openpyxl.load_workbook(path)
    book.active["B2"].number_format = number_format
    book.save(path)
    assert shown in read_table(path).rows[0].problem


def test_merged_headings_of_drugs_features_and_rates(saved):
    rows = [
        ["Patient", "Baseline", None, None, "Flecainide"],
        [None, "AERP (ms)", None, "VERP (ms)", "AERP (ms)", None, "VERP (ms)"],
        [None, "DCL 600", "DCL 400", "DCL 600", "DCL 600", "DCL 400", "DCL 600"],
        ["p1", 230, 205, 260, 250, 235, 270],
    ]
    table = read_table(saved(rows, "A1:A3", "B1:D1", "E1:G1", "B2:C2", "E2:F2"))
    assert [(row.condition, row.cycle_length, row.features["ERP"]) for row in table.rows] == [
        ("Baseline", 600, 230),
        ("Baseline", 400, 205),
        ("Flecainide", 600, 250),
        ("Flecainide", 400, 235),
    ]
