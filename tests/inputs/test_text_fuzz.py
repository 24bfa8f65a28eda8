"""Whatever is done to a valid text file, no row that was left alone is lost or changed unsaid."""

import random

import pytest
from test_files import read

import twoway_sql as tw

NAMES = [b"ACME", b'"Smith, J; A|B"', b'"say ""no"""', b'"two\nlines"', "Müller".encode(), b""]
DEBRIS = [
    b'"',
    b'"',
    b'""',
    b"\n",
    b"\r",
    b"\r\n",
    b"\0",
    b"\xfc",
    b"\\",
    b" ",
    b"#",
    b"\x1a",
    b"'",
]


def damaged_file(rng):
    """The file's bytes, and the rows of the lines that are still as they were."""
    mark, end = rng.choice([b",", b";", b"\t", b"|", b" "]), rng.choice([b"\n", b"\r\n", b"\r"])
    names = [name for name in NAMES[: rng.choice([1, 2, 6])] if name or mark != b" "]
    place, count = rng.randrange(5), rng.choice([4, 30, 260])
    rows = [
        (1000 + i, rng.randrange(9), 2000 + i % 5, rng.randrange(400) / 4) for i in range(count)
    ]
    table = [[b"worker", b"firm", b"period", b"outcome"]]
    table += [[str(value).encode() for value in row] for row in rows]
    for i, cells in enumerate(table):
        cells.insert(place, rng.choice(names) if i else b"name")
    intact = dict(enumerate(rows, 1))
    for _ in range(rng.choice([1, 2, 2, 4])):
        i = rng.randrange(len(table))
        intact.pop(i, None)
        # Most damage is done to names, and at their ends, where a quote has a meaning.
        j = rng.choice([place, place, rng.randrange(5)])
        cell = table[i][j]
        at = rng.choice([0, len(cell), rng.randint(0, len(cell))])
        table[i][j] = cell[:at] + rng.choice([*DEBRIS, mark, b""]) + cell[at + rng.randrange(2) :]
    return b"".join(mark.join(cells) + end for cells in table), list(intact.values())


def check(seeds, path):
    read_files = 0
    for seed in seeds:
        content, intact = damaged_file(random.Random(seed))
        path.write_bytes(content)
        try:
            rows = read(path, warnings := [])
        except tw.TwowayError as error:
            assert "The step" not in str(error), seed  # noqa: PT017
            continue
        # A damaged id may have made its whole column text.
        found = {(*map(str, row[:3]), row[3]) for row in rows}
        lost = [row for row in intact if (*map(str, row[:3]), row[3]) not in found]
        assert not lost or any("left out" in warning for warning in warnings), seed
        read_files += 1
    assert read_files > len(seeds) / 5, "a reader that refuses everything would pass"


def test_damaged_files(tmp_path):
    check(range(120), tmp_path / "a.csv")


@pytest.mark.slow
def test_many_damaged_files(tmp_path):
    check(range(120, 1_600), tmp_path / "a.csv")
