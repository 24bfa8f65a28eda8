"""Parquet, Stata, SAS, SPSS and Excel files."""

import struct
from datetime import date, datetime

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest
from test_files import ROWS, read

import twoway_sql as tw
from twoway_sql.inputs import statistical

NAMES = ["worker", "firm", "period", "outcome"]
FRAME = pd.DataFrame(ROWS, columns=NAMES)
WRITERS = {
    "dta": lambda frame, path: frame.to_stata(path, write_index=False),
    "sav": pyreadstat.write_sav,
    "zsav": lambda frame, path: pyreadstat.write_sav(frame, path, compress=True),
    "xpt": pyreadstat.write_xport,
    "parquet": lambda frame, path: frame.to_parquet(path),
    "xlsx": lambda frame, path: frame.to_excel(path, index=False),
}


@pytest.mark.parametrize("chunk_rows", [1, 2, 3, 100])
@pytest.mark.parametrize("ending", ["dta", "sav", "zsav", "xpt"])
def test_every_row_arrives_once_whatever_the_chunk_size(tmp_path, monkeypatch, ending, chunk_rows):
    monkeypatch.setattr(statistical, "CHUNK_VALUES", 4 * chunk_rows)
    WRITERS[ending](FRAME, path := tmp_path / f"it's [a].{ending}")
    assert read(path) == ROWS


@pytest.mark.parametrize("ending", WRITERS)
def test_truncated_and_mislabelled_files(tmp_path, panel, ending):
    WRITERS[ending](panel, path := tmp_path / f"a.{ending}")
    content = path.read_bytes()
    for size in (len(content) * 3 // 4 | 1, 101):
        path.write_bytes(content[:size])
        with pytest.raises(tw.TwowayError, match="cut short"):
            read(path)
    (path := tmp_path / "a.csv").write_bytes(content)
    with pytest.raises(tw.TwowayError, match="but holds"):
        read(path)


@pytest.mark.parametrize("version", [114, 117, 118])
def test_stata_codes_stay_integers_and_extended_missing_values_are_missing(tmp_path, version):
    frame, path = FRAME.astype({"firm": "int32"}), tmp_path / "a.dta"
    labels = {"firm": {10: "Acme", 30: "Acme too"}}
    frame.to_stata(path, write_index=False, version=version, value_labels=labels)
    dot_a = struct.pack("<Q", 0x7FE0010000000000)
    path.write_bytes(path.read_bytes().replace(struct.pack("<d", 1.5), dot_a))
    assert repr(read(path)) == repr([(1, 10, 2019, None), *ROWS[1:]])


@pytest.mark.parametrize(
    ("unit", "value"),
    [
        ("tq", "1959Q3"),
        ("tm", "1959-08"),
        ("ty", 1959),
        ("td", date(1959, 8, 15)),
        ("tc", datetime(1959, 8, 15)),
    ],
)
def test_stata_periods(tmp_path, unit, value):
    frame = pd.DataFrame({"t": pd.to_datetime(["1959-08-15", None]), "x": 1})
    frame.to_stata(path := tmp_path / "a.dta", convert_dates={"t": unit})
    assert read(path, period="t") == [(value,), (None,)]


@pytest.mark.parametrize("writer", [pyreadstat.write_sav, pyreadstat.write_xport])
def test_sas_and_spss_dates(tmp_path, writer):
    day, moment = date(2019, 3, 31), datetime(2019, 3, 31, 12, 30)
    writer(pd.DataFrame({"d": [day], "t": [moment]}), path := tmp_path / "data")
    assert read(path.parent / "*", period="d", fixed_effects="t") == [(day, moment)]


def test_spss_formats_labels_and_declared_missing_values(tmp_path):
    pyreadstat.write_sav(
        pd.DataFrame({"firm": [1.0, 99.0], "pay": [1.5, 2.0], "id": ["007", "."]}),
        path := tmp_path / "a.sav",
        variable_format={"firm": "F8.0", "pay": "F8.0"},
        variable_value_labels={"firm": {1: "Acme"}},
        missing_ranges={"firm": [99]},
    )
    rows = read(path, worker="id", firm="firm", outcome="pay")
    assert repr(rows) == repr([("007", 1, 1.5), (None, None, 2.0)])


def test_long_ids_in_a_float_draw_a_warning(tmp_path):
    pd.DataFrame({"id": np.float32([1, 123456789])}).to_stata(path := tmp_path / "a.dta")
    read(path, warnings := [], worker="id")
    assert "different ids may have become one" in warnings[0]


def parquet_pair(folder, first, second):
    pq.write_table(pa.table({"id": first, "y": [1.5]}), folder / "a.parquet")
    pq.write_table(pa.table({"Y": [2.5], "ID": second}), folder / "b.parquet")
    return folder / "*.parquet"


@pytest.mark.parametrize(
    ("first", "second"),
    [(pa.array([1], pa.int8()), [2**60 + 1]), ([1], [1.5]), (pa.nulls(1), ["a"])],
)
def test_parquet_columns_are_matched_by_name_and_widened(tmp_path, first, second):
    rows = read(parquet_pair(tmp_path, first, second), worker="id", outcome="y")
    assert rows == [(pa.array(first)[0].as_py(), 1.5), (second[0], 2.5)]


@pytest.mark.parametrize(("first", "second"), [([7], ["007"]), ([2**60 + 1], [1.0])])
def test_parquet_types_that_conflict_are_refused_where_used(tmp_path, first, second):
    files = parquet_pair(tmp_path, first, second)
    assert read(files, outcome="y") == [(1.5,), (2.5,)]
    with pytest.raises(tw.TwowayError, match=r"BIGINT in .*a\.parquet and .* in .*b\.parquet"):
        read(files, worker="id")


def test_partition_folders_add_columns_and_replace_none(tmp_path):
    for year, firm in [(2019, "007"), (2020, "7")]:
        (folder := tmp_path / f"year={year}" / f"firm={firm}").mkdir(parents=True)
        pq.write_table(pa.table({"y": [1.5]}), folder / "a.parquet")
    assert read(tmp_path / "**/a.parquet", period="year", firm="firm") == [
        (2019, "007"),
        (2020, "7"),
    ]
    pq.write_table(pa.table({"firm": [3]}), folder / "b.parquet")
    assert read(folder / "b.parquet", firm="firm") == [(3,)]


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_a_sheet_with_a_title_beside_a_sheet_of_notes(tmp_path):
    rows = [["Wages"], [], NAMES, ROWS[0], [], *ROWS[1:]]
    path = workbook(tmp_path / "a.xlsx", notes=[["Made in", 2024]], data=rows)
    assert repr(read(path)) == repr(ROWS)


def test_cells_keep_their_meaning(tmp_path):
    rows = [NAMES, ["007", 1, datetime(2019, 3, 1), 1.234], [7, "NA", date(2019, 4, 1), 950]]
    assert read(workbook(tmp_path / "a.xlsx", data=rows)) == [
        ("007", 1, date(2019, 3, 1), 1.234),
        ("7", None, date(2019, 4, 1), 950),
    ]


def test_workbook_errors(tmp_path):
    with pytest.raises(tw.TwowayError, match=r"sheet data\), row 6.*'oops'"):
        read(workbook(tmp_path / "a.xlsx", data=[[], NAMES, *ROWS, [1, 2, 2020, "oops"]]))
    with pytest.raises(tw.TwowayError, match=r"2 sheets \(a, b\)"):
        read(workbook(tmp_path / "a.xlsx", a=[NAMES, *ROWS], b=[NAMES, *ROWS]))
