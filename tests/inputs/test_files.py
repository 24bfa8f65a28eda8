"""Text files as people have them: the clean file's values, or an error that names the cause."""

import bz2
import gzip
import lzma
import tempfile
import zipfile
from datetime import date, datetime

import duckdb
import pyarrow as pa
import pytest
from panels import estimates

import twoway_sql as tw
from twoway_sql.engines.backend import ConnectionBackend
from twoway_sql.inputs.columns import Columns
from twoway_sql.inputs.sources import open_source
from twoway_sql.jobs.job import running

HEADER = "worker,firm,period,outcome\n"
BODY = "1,10,2019,1.5\n2,10,2019,-2.25\n2,30,2020,1234.5\n"
CLEAN = HEADER + BODY
ROWS = [(1, 10, 2019, 1.5), (2, 10, 2019, -2.25), (2, 30, 2020, 1234.5)]
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
# Longer than the start of a file from which its layout is judged.
LONG = HEADER + "7,1,2019,1.5\n" * 50_000

CONNECTION = duckdb.connect(config={"autoinstall_known_extensions": False})


def read(path, warnings=None, how=None, **options):
    """The rows as an estimator gets them. Naming options reads only those."""
    options = options or {name: name for name in ("worker", "firm", "period", "outcome")}
    with running("test", ConnectionBackend(CONNECTION, is_new=True), lambda: None) as job:
        job.data, job.options = str(path), options | (how or {})
        source = open_source(job, job.data)
        columns = Columns(job, source)
        values = [
            (columns.number if option == "outcome" else columns.value)(option, text)
            for option, text in options.items()
        ]
        if warnings is not None:
            warnings += job.warnings
        return CONNECTION.execute(f"SELECT {', '.join(values)} FROM {source.relation}").fetchall()


@pytest.fixture
def write(tmp_path):
    def write(content, name="data.csv"):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


SAME = {
    "clean": CLEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "aligned": CLEAN.replace(",", "   "),
    "decimal commas": GERMAN,
    "thousands points": GERMAN.replace("1234", "1.234"),
    "thousands spaces": GERMAN.replace("1234", "1\u00a0234").replace("-", "\u2212"),
    "thousands commas": CLEAN.replace("1234.5", '"1,234.5"'),
    "named separator": "sep=;\n" + GERMAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "windows": ("Löhne\r\n" + GERMAN.replace("\n", "\r\n")).encode("cp1252"),
    "old mac": CLEAN.replace("\n", "\r"),
    "mixed line ends": CLEAN.replace("\n", "\r\n", 2),
    "title": "Wages, 2019\n\n" + CLEAN,
    "padded title": "Year:,2019,,\n,,,\n" + CLEAN,
    "title as wide as the table": "Wages of men, Veneto, 2019, 2020\n" + CLEAN,
    "empty rows": HEADER + "\n" + BODY.replace("\n", "\n,,,\n  \n", 1) + "\n\n",
    "header case and spaces": " Worker ,FIRM\u00a0, Period,outcome \n" + BODY,
    "padded values": HEADER + BODY.replace(",", " , "),
    "quoted after a space": HEADER + BODY.replace(",10,", ', "10",'),
    "trailing separators": HEADER + BODY.replace("\n", ",\n"),
    "no last line end": CLEAN.strip(),
    "spaces and decimal commas": GERMAN.replace(";", " "),
    "write.table of R": '"worker" "firm" "period" "outcome"\n'
    + "".join(f'"{i}" {row}\n' for i, row in enumerate(BODY.replace(",", " ").splitlines(), 1)),
    "commas in a tab file": HEADER.replace(",", "\t").replace("\n", "\taddress\n")
    + BODY.replace(",", "\t").replace("\n", "\tFlat 1, 2, 3, 4, 5, 6, 7, Leeds\n"),
}


@pytest.mark.parametrize("variant", SAME)
def test_other_ways_of_saving_give_the_same_values_and_types(write, variant):
    assert repr(read(write(SAME[variant]))) == repr(ROWS)


@pytest.mark.parametrize("ending", ["gz", "bz2", "xz", "zst", "zip"])
def test_compressed_files_are_read_whole_or_not_at_all(write, ending):
    name = f"data.csv.{ending}"
    if ending == "zip":
        with zipfile.ZipFile(path := write(b"", name), "w") as archive:
            archive.writestr("inner.csv", CLEAN)
    elif ending == "zst":
        path = write(pa.compress(CLEAN.encode(), "zstd", asbytes=True), name)
    else:
        path = write({"gz": gzip, "bz2": bz2, "xz": lzma}[ending].compress(CLEAN.encode()), name)
    assert read(path) == ROWS
    with pytest.raises(tw.TwowayError, match="cut short"):
        read(write(path.read_bytes()[:-6], name))


@pytest.mark.parametrize("last", ["007", "12345678901234567890", "7e0", "7.0", "+7", "A7", "0x7"])
def test_an_id_on_the_last_line_keeps_the_column_as_text(write, last):
    rows = read(write(f"{LONG}{last},1,2019,1.5\n"), worker="worker", firm="firm")
    assert rows[-2:] == [("7", 1), (last, 1)]


def test_a_column_is_text_as_an_id_and_a_number_as_an_outcome(write):
    path, warnings = write("a,b\n1.10,1\n1.1,2\n"), []
    assert read(path, warnings, firm="a", outcome="a * 2") == [("1.10", 2.2), ("1.1", 2.2)]
    assert "line 2, column 'a' holds '1.10'" in warnings[0]


def test_ids_that_fit_a_bigint_are_integers(write):
    assert read(write(f"a,b\n{2**63 - 1},1\n-5,2\n"), worker="a") == [(2**63 - 1,), (-5,)]


@pytest.mark.parametrize("token", ["", ".", "NA", '"NA"', " NA ", ".a", "#N/A"])
def test_missing_values(write, token):
    path = write(f"{HEADER}{token},{token},2019,{token}\n1,Acme,2019,1.5\n")
    assert read(path) == [(None, None, 2019, None), (1, "Acme", 2019, 1.5)]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("1,2,2019", "expected 4 fields"),
        ("1,2,2019,1,5", "expected 4 fields"),
        ("1,2,2019,1,", "expected 4 fields"),
        ('1,"2,2019,1.5', "quoted field"),
        ("1,2,2019,oops", "'oops', which is not a number"),
        ("1,2,2019,1_0", "'1_0', which is not a number"),
        (HEADER.strip(), "not a number"),
    ],
)
@pytest.mark.parametrize(
    ("before", "after", "number"),
    [(HEADER, BODY, 2), (CLEAN + '\n1,"a\nb",2019,1.5\n', BODY, 8), (LONG, "", 50_002)],
    ids=["first", "after a broken field", "last"],
)
def test_a_malformed_row_is_an_error_with_its_line(write, line, cause, before, after, number):
    with pytest.raises(tw.TwowayError, match=rf"line {number}\b.*{cause}"):
        read(write(f"{before}{line}\n{after}"))


def test_separators_and_line_ends_inside_quotes_are_kept(write):
    path = write('a,b\n"Smith, ""J""",1\n"x\ny",2\n')
    assert read(path, firm="a") == [('Smith, "J"',), ("x\ny",)]


def test_an_expression_on_a_spoilt_column_names_the_line(write):
    with pytest.raises(tw.TwowayError, match=r"line 5.*'12 EUR'"):
        read(write(CLEAN + "3,10,2020,12 EUR\n"), outcome="ln(outcome)")


@pytest.mark.parametrize(
    "text",
    ["a;b\n1;1.234\n2;12.500\n", "a;b\n1;1,234\n2;950\n", "a,b\n1,1.234\n2,950\n"],
)
def test_thousands_or_decimals_are_not_guessed(write, text):
    with pytest.raises(tw.TwowayError, match=r"line 2.*ambiguous"):
        read(write(text), outcome="b")
    assert read(write(text), worker="a", outcome="replace(b[:5], ',', '.')::DOUBLE")[0] == (
        1,
        1.234,
    )


def test_three_decimals_are_read_where_the_file_settles_it(write):
    assert read(write("a,b\n1,1.234\n"), outcome="b") == [(1.234,)]
    assert read(write("a;b\n0,5;1,234\n"), outcome="b") == [(1.234,)]


def test_two_decimal_marks_in_a_column_are_refused(write):
    with pytest.raises(tw.TwowayError, match=r"line 2.*point.*line 3.*comma"):
        read(write("a;b\n1;1.5\n2;1,234\n"), outcome="b")


@pytest.mark.parametrize(
    ("written", "value"),
    [
        ("2024-02-01", date(2024, 2, 1)),
        ("01.02.2024", date(2024, 2, 1)),
        ("01feb2024", date(2024, 2, 1)),
        ("13/02/2024", date(2024, 2, 13)),
        ("01FEB2024:00:00:00", date(2024, 2, 1)),
        ("01feb2024 00:00:00", date(2024, 2, 1)),
        ("2/13/2024 0:00", date(2024, 2, 13)),
        ("2/13/2024 1:30 PM", datetime(2024, 2, 13, 13, 30)),
        ("2024-02-01T08:00:00.5", datetime(2024, 2, 1, 8, 0, 0, 500_000)),
        ("31-Dec-01", date(2001, 12, 31)),
        ("12/31/99", date(1999, 12, 31)),
        ("AUG2001", date(2001, 8, 1)),
        ("01/02/03", "01/02/03"),
        ("01feb2024 25:00", "01feb2024 25:00"),
        ("01/02/2024", "01/02/2024"),
        ("2024-02-30", "2024-02-30"),
        ("2024Q1", "2024Q1"),
    ],
)
def test_dates_are_read_only_where_there_is_one_reading(write, written, value):
    assert read(write(f"a,b\n1,{written}\n"), period="b") == [(value,)]


def test_files_may_spell_dates_differently(write, tmp_path):
    write("a,b\n1,2001-12-31\n", "a.csv")
    write("a,b\n1,31.12.2002\n2,31DEC2003:00:00:00\n", "b.csv")
    assert read(tmp_path / "*.csv", period="year(b)") == [(2001,), (2002,), (2003,)]


def test_an_expression_may_read_a_date_as_text(write):
    path = write("a,b\n1,31DEC2003:00:00:00\n")
    assert read(path, period="year(strptime(b, '%d%b%Y:%H:%M:%S'))") == [(2003,)]
    assert read(path, period="b[6:9]") == [("2003",)]


def test_a_guessed_century_draws_a_warning(write):
    read(write("a,b\n1,31-Dec-55\n"), warnings := [], period="b")
    assert "'31-Dec-55'" in warnings[0]


def test_october_is_not_january(write):
    path = write("a,b\n1,2001.1\n1,2001.9\n1,2001.10\n")
    assert read(path, period="b") == [("2001-01",), ("2001-09",), ("2001-10",)]
    assert read(write("a,b\n1,2001.5\n1,2001.50\n"), period="b") == [(2001.5,), (2001.5,)]


def test_pay_with_leading_zeros_is_a_number(write):
    assert read(write("a,pay\n1,00000100\n"), outcome="log10(pay)") == [(2.0,)]


@pytest.mark.parametrize("late", ["1.5e3", "1,500.0", "1 500", "01500"])
def test_a_late_number_in_another_form_keeps_its_value(write, late):
    assert read(write(f'{LONG}1,1,2019,"{late}"\n'), outcome="outcome")[-2:] == [(1.5,), (1500,)]


@pytest.mark.parametrize("closing", [1, 2, 300])
@pytest.mark.parametrize("place", [0, 2, 4])
def test_stray_quotes_swallow_no_row(write, place, closing):
    rows = [[str(i), "10", "2019", "1.5"] for i in range(400)]
    names = ["name", '"LA PERLA', *["ACME"] * 399]
    names[1 + closing] = 'BAR ROMA"'
    for row, name in zip(table := [HEADER.strip().split(","), *rows], names, strict=True):
        row.insert(place, name)
    path = write("".join("\t".join(row) + "\n" for row in table))
    assert read(path, warnings := []) == [(i, 10, 2019, 1.5) for i in range(400)]
    assert "first in line 2" in warnings[0]


def test_an_address_on_several_lines_is_one_field(write):
    path = write('a,b,c\n1,2.5,"1 High St\nSoho, London, UK"\n2,3.5,x\n')
    assert read(path, warnings := [], firm="c") == [("1 High St\nSoho, London, UK",), ("x",)]
    assert not warnings


def test_quotes_as_r_escapes_them(write):
    assert read(write('"a" "b"\n"1" "A \\"B\\" C" 2\n"2" "D" 3\n"3" "E" 4\n'), firm="a")[0] == (
        'A "B" C',
    )


def test_a_missing_name_is_not_taken_for_row_names_unsaid(write):
    with pytest.raises(tw.TwowayError):
        read(write(HEADER + "1,10,2019,1,5\n2,10,2019,2,5\n"))
    read(write(GERMAN.splitlines()[0] + "\n1;1;10;2019;1\n2;1;10;2020;2\n"), warnings := [])
    assert "row name" in warnings[0]


def test_one_name_in_two_encodings_is_one_id(write):
    path = write("a,b\nMüller,1\n".encode() + "Müller,2\n".encode("cp1252"))
    assert read(path, warnings := [], firm="a") == [("Müller",), ("Müller",)]
    assert "Windows-1252" in warnings[0]


@pytest.mark.parametrize(
    ("name", "encoding"), [("北京贸易", "gbk"), ("Łódź", "cp1250"), ("Москва", "cp1251")]
)
def test_an_encoding_is_needed_only_to_show_names_rightly(write, name, encoding):
    path = write(f"a,b\n{name},1\n".encode(encoding))
    assert read(path, worker="b") == [(1,)]
    assert read(path, warnings := [], {"encoding": encoding}, firm="a") == [(name,)]
    assert not warnings


@pytest.mark.parametrize(("mark", "given"), [("~", "~"), ("\t", "tab"), ("§", "§"), ("^", "^")])
def test_a_given_separator(write, mark, given):
    assert read(write(CLEAN.replace(",", mark)), how={"separator": given}) == ROWS


@pytest.mark.parametrize(
    ("how", "cause"),
    [
        ({"separator": "||"}, "one character"),
        ({"separator": ";"}, "only one column"),
        ({"encoding": "utf-9"}, "not known"),
        ({"encoding": "hex"}, "not known"),
        ({"encoding": "ascii"}, "not all in the encoding"),
        ({"sheet": 1}, "sheet does not apply"),
        ({"missing": ["frim=-9"]}, "Did you mean 'firm'"),
    ],
)
def test_wrong_options_are_named(write, how, cause):
    with pytest.raises(tw.TwowayError, match=cause):
        read(write(CLEAN + "3,Müller,2019,1\n"), how=how)


def test_declared_codes_are_missing_before_types_are_judged(write):
    path = write(HEADER + "-9,-9,2019,keine\n1,10,2019,-9.0\n2,10,2019,1.5\n")
    rows = read(path, how={"missing": ["keine", "firm=-9", "outcome=-9"]})
    assert rows == [(-9, None, 2019, None), (1, 10, 2019, None), (2, 10, 2019, 1.5)]


def test_a_tidy_file_is_parsed_once_and_for_its_used_columns_only(write, caplog):
    header = HEADER.strip() + "".join(f",unused_{i}" for i in range(50))
    path = write(header + "\n" + BODY.replace("\n", ',"Smith, J"' + ",0.5" * 49 + "\n"))
    with caplog.at_level("DEBUG", "twoway_sql"):
        assert read(path) == ROWS
    assert caplog.text.count("read_csv(") == caplog.text.count("unused_49") == 1
    with pytest.raises(tw.TwowayError, match="Did you mean 'unused_49'"):
        read(path, firm="unusd_49")


def test_no_header(write):
    path = write(BODY)
    names = {"worker": "column0", "firm": "column1", "period": "column2", "outcome": "column3"}
    assert read(path, **names) == ROWS
    with pytest.raises(tw.TwowayError, match=r"no header.*column0"):
        read(path)
    with pytest.raises(tw.TwowayError, match="line 1:"):
        read(write("1,10\n" + BODY), **names)
    assert read(write("1,,,\n" + BODY), **names) == [(1, None, None, None), *ROWS]


def test_a_repeated_name_picks_neither_column(write):
    path = write("a,A,b\n1,2,3\n")
    with pytest.raises(tw.TwowayError, match="no column 'a'"):
        read(path, worker="a")
    assert read(path, worker="a_2") == [(2,)]


def test_a_glob_is_matched_by_name_and_typed_as_a_whole(write, tmp_path):
    write("worker,pay,extra\n7,1.5,1\n", "a.csv")
    write("Pay;Worker\n2;007\n", "b.csv")
    assert read(tmp_path / "*.csv", worker="worker", outcome="pay") == [("7", 1.5), ("007", 2)]
    with pytest.raises(tw.TwowayError, match=r"b\.csv does not"):
        read(tmp_path / "*.csv", outcome="extra")


def test_awkward_paths(write):
    write(HEADER, "it's [1]/a1 {{x}}.csv")
    path = write(CLEAN, "it's [1]/a[1] {{x}}.csv")
    assert read(path) == read(path.parent / "*]*.csv") == ROWS


@pytest.mark.parametrize(
    ("content", "name", "cause"),
    [
        (b"", "a.csv", "is empty"),
        (b"\n \n", "a.csv", "is empty"),
        (b"a\n1\n", "a.csv", "only one column"),
        (CLEAN, "a.parquet", "Parquet format, but"),
        (CLEAN, "a.dta", "Stata format, but"),
        (CLEAN, "a.xlsx", "Excel format, but"),
        (CLEAN, "a.csv.gz", "not compressed"),
        (gzip.compress(CLEAN.encode(), mtime=0), "a.csv", "Add .gz"),
        (CLEAN + "\0\0\0", "a.csv", "zero bytes"),
        (CLEAN.encode("utf-16")[:-1], "a.csv", "cut short"),
    ],
)
def test_unreadable_files(write, content, name, cause):
    with pytest.raises(tw.TwowayError, match=cause):
        read(write(content, name))


def test_a_missing_file_suggests_its_neighbour(write):
    with pytest.raises(tw.TwowayError, match=r"No file matches.*'wages\.csv'"):
        read(write(CLEAN, "wages.csv").with_name("wage.csv"))


def test_a_fit_from_a_file_equals_one_from_memory_and_leaves_no_copy(panel, tmp_path, monkeypatch):
    path, scratch = tmp_path / "panel.csv.gz", tmp_path / "scratch"
    panel.to_csv(path, sep=";", decimal=",", encoding="utf-16", index=False)
    scratch.mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    assert estimates(tw.akm(path)) == pytest.approx(estimates(tw.akm(panel)))
    assert not list(scratch.iterdir())


def test_the_kss_panel(kss_file):
    rows = read(kss_file, worker="column0", firm="column1", period="column2", outcome="column3")
    assert rows[0] == (13736, 9475, 1999, 4.9132204)
    assert len(rows) == len(kss_file.read_text().splitlines())
