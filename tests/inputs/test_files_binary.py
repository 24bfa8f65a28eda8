"""Parquet, Stata, SAS, SPSS and Excel files."""

import struct
import tracemalloc
from datetime import date, datetime

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest
import xlwt
from conftest import SHARED
from test_files import ROWS, read

import twoway_sql as tw
from twoway_sql.inputs import readstat, stata

NAMES = ["worker", "firm", "period", "outcome"]
FRAME = pd.DataFrame(ROWS, columns=NAMES)
WRITERS = {
    "dta": lambda frame, path: frame.to_stata(path, write_index=False),
    "sav": pyreadstat.write_sav,
    "zsav": lambda frame, path: pyreadstat.write_sav(frame, path, compress=True),
    "xpt": pyreadstat.write_xport,
    "parquet": lambda frame, path: frame.to_parquet(path),
    "feather": lambda frame, path: frame.to_feather(path),
    "xlsx": lambda frame, path: frame.to_excel(path, index=False),
}


@pytest.mark.parametrize("chunk_rows", [1, 2, 3, 100])
@pytest.mark.parametrize("ending", ["dta", "sav", "zsav", "xpt"])
def test_every_row_arrives_once_whatever_the_chunk_size(tmp_path, monkeypatch, ending, chunk_rows):
    monkeypatch.setattr(readstat, "CHUNK_VALUES", 4 * chunk_rows)
    monkeypatch.setattr(stata, "CHUNK_BYTES", 20 * chunk_rows)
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
    book = workbook(tmp_path / "a.xlsx", a=[NAMES, ROWS[0]], b=[NAMES, *ROWS])
    assert read(book, how={"sheet": "B"}) == read(book, how={"sheet": 3}) == ROWS
    with pytest.raises(tw.TwowayError, match="no sheet 'c'"):
        read(book, how={"sheet": "c"})


def test_cells_merged_down_a_column_share_their_value(tmp_path):
    FRAME.set_index(NAMES[:2]).to_excel(path := tmp_path / "a.xlsx")
    assert read(path) == ROWS
    book = xlwt.Workbook()
    sheet = book.add_sheet("data")
    for i, row in enumerate([NAMES, *ROWS]):
        for j, cell in enumerate(row):
            if (i, j) not in [(1, 1), (2, 1)]:
                sheet.write(i, j, cell)
    sheet.write_merge(1, 2, 1, 1, 10)
    book.save(path := tmp_path / "a.xls")
    assert repr(read(path)) == repr(ROWS)


def test_a_blank_cell_far_to_the_right_adds_no_column(con, tmp_path):
    path = workbook(tmp_path / "a.xlsx", data=[[*NAMES, *[None] * 16_379, " "], *ROWS * 700])
    tracemalloc.start()
    assert tw.read(path, table="t", con=con).columns == NAMES
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    # A list of the sheet's whole width for each row would take 275 MB.
    assert peak < 50e6


def test_text_under_the_name_xls(tmp_path):
    FRAME.to_csv(path := tmp_path / "a.xls", sep="\t", index=False)
    assert read(path) == ROWS


@pytest.mark.parametrize("form", ["write_ipc", "write_ipc_stream"])
def test_arrow_files_of_polars(tmp_path, form):
    frame = pl.DataFrame({"a": ["007", "7"], "b": pl.Series(["x", None], dtype=pl.Categorical)})
    getattr(frame, form)(path := tmp_path / "a.arrow")
    assert read(path, worker="a", firm="b") == [("007", "x"), ("7", None)]


@pytest.mark.parametrize("order", ["<", ">"])
@pytest.mark.parametrize("version", [114, 117, 118, 119])
def test_stata_files_give_the_values_that_pandas_wrote(con, tmp_path, version, order):
    rng = np.random.default_rng(version)
    columns = {kind: rng.integers(-99, 99, 20).astype(kind) for kind in ("i1", "i2", "i4")}
    columns |= {k: np.r_[np.nan, rng.normal(size=19)].astype(k) for k in ("f4", "f8")}
    columns |= {k: ["é" * (n % 5 + 1) + str(n % 7) for n in range(20)] for k in ("brief", "text")}
    long = {"convert_strl": ["text"]} if version > 114 else {}
    frame, path = pd.DataFrame(columns), tmp_path / "a.dta"
    frame.to_stata(path, write_index=False, version=version, byteorder=order, **long)
    expected = pa.Table.from_pandas(frame).to_pylist()
    assert tw.read(path, table="t", con=con).to_arrow_table().to_pylist() == expected


@pytest.mark.parametrize("name", ["datareader-test2_117.dta", "datareader-test19.sas7bdat"])
def test_files_that_stata_and_sas_saved_in_the_wrong_encoding(name):
    if not (path := SHARED / "data" / "formats" / name).exists():
        pytest.skip(f"needs a test file of kshedden/datareader, saved as {path}")
    rows = read(path, firm="column2", period="column4", outcome="column3")
    assert (len(rows), rows[0]) == (10, ("高雄市", date(1965, 12, 10), 84))


@pytest.mark.parametrize("writer", [pyreadstat.write_dta, pyreadstat.write_sav])
def test_bytes_of_another_encoding_stop_nothing(tmp_path, writer):
    labels = {"column_labels": {"firm": "Gr##e"}, "variable_value_labels": {"firm": {10: "Gr##e"}}}
    writer(FRAME.assign(note="Gr##e"), path := tmp_path / "a.data", **labels)
    path.write_bytes(path.read_bytes().replace(b"Gr##e", "Größe".encode("cp1252")))
    assert read(path, warnings := []) == ROWS
    assert not warnings
    assert read(path, warnings, firm="note")[0] == ("Größe",)
    assert "Windows-1252" in warnings[0]
    assert read(path, how={"encoding": "cp1251"}, firm="note")[0] == ("GrцЯe",)


@pytest.mark.parametrize("ending", ["dta", "feather", "parquet"])
def test_names_that_differ_in_case_stop_only_their_own_use(tmp_path, ending):
    WRITERS[ending](FRAME.assign(N=1, n=2), path := tmp_path / f"a.{ending}")
    assert read(path) == ROWS
    with pytest.raises(tw.TwowayError, match="no column 'n'"):
        read(path, firm="n")


def labelled_pair(folder, writer, first, second):
    for name, labels in (("a", first), ("b", second)):
        frame = pd.DataFrame({"firm": [1, 2], "y": 1.5})
        writer(frame, folder / f"{name}.data", variable_value_labels={"firm": labels})
    return folder / "*.data"


def write_old_stata(frame, path, variable_value_labels):
    frame.to_stata(path, version=114, value_labels=variable_value_labels)


@pytest.mark.parametrize("writer", [pyreadstat.write_dta, write_old_stata, pyreadstat.write_sav])
def test_codes_that_files_label_differently(tmp_path, writer):
    encoded = labelled_pair(tmp_path, writer, {1: "A", 2: "B"}, {1: "B", 2: "C"})
    assert read(encoded, warnings := [], firm="firm") == [("A",), ("B",), ("B",), ("C",)]
    assert "in place of the codes" in warnings[0]
    renamed = labelled_pair(tmp_path, writer, {1: "A", 2: "B"}, {1: "A Ltd", 2: "B"})
    assert read(renamed, warnings := [], firm="firm") == [(1,), (2,), (1,), (2,)]
    assert "'A' in a.data and 'A Ltd' in b.data" in warnings[0]
    assert read(renamed, warnings := [], outcome="y")
    assert not warnings


def test_an_id_that_is_labelled_unknown_draws_a_warning(tmp_path):
    files = labelled_pair(tmp_path, pyreadstat.write_dta, {2: "Unknown"}, {2: "Unknown"})
    read(files, warnings := [], firm="firm")
    assert "holds '2' in 2 rows" in warnings[0]
    assert read(files, warnings := [], {"missing": ["firm=2"]}, firm="firm")[:2] == [(1,), (None,)]
    assert not warnings


@pytest.mark.parametrize("ending", ["dta", "parquet", "feather"])
def test_floats_in_one_file_and_doubles_in_another(tmp_path, ending):
    frame = pd.DataFrame({"id": [100_000_001.0], "code": [10.1], "wide": [float(np.float32(0.1))]})
    WRITERS[ending](frame.astype("float32"), tmp_path / f"a.{ending}")
    WRITERS[ending](frame, tmp_path / f"b.{ending}")
    first, second = read(tmp_path / f"*.{ending}", fixed_effects="code", group_by="wide")
    assert first == second
    with pytest.raises(tw.TwowayError, match=rf"a\.{ending}, the ids in 'id' have the type FLOAT"):
        read(tmp_path / f"*.{ending}", worker="id")
