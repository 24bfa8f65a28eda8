"""Finds the files that a path means, and unpacks those that are compressed."""

import glob
import os
import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from tempfile import TemporaryDirectory
from typing import IO, NamedTuple

from ..errors import TwowayError, listing, suggest
from ..jobs.job import Job

COMPRESSIONS = {
    "gz": b"\x1f\x8b",
    "zst": b"\x28\xb5\x2f\xfd",
    "bz2": b"BZh",
    "xz": b"\xfd7zXZ\0",
    "zip": b"PK\x03\x04",
}
BLOCK = 2**22


class File(NamedTuple):
    """What the user calls a file, and where its bytes now are, which may be a scratch copy."""

    label: str
    path: str

    @property
    def pattern(self) -> str:
        """DuckDB reads every path as a glob, so that `a[1].csv` would mean `a1.csv`."""
        return glob.escape(self.path)

    def start(self, size: int) -> bytes:
        with open(self.path, "rb") as stream:
            return stream.read(size)


def find_files(path: str) -> list[File]:
    """The file of exactly this name, or else those that match it as a glob."""
    if re.match(r"\w\w+://", path):
        raise TwowayError(
            f"{path} is not a local file, and nothing is downloaded. Copy it here, or create a "
            "view that reads it and pass the view's name."
        )
    full = os.path.expanduser(path)
    if os.path.isdir(full):
        example = os.path.join(path, "*.parquet")
        raise TwowayError(f"{path} is a folder. Name a file in it, or a glob such as {example}.")
    if os.path.exists(full):
        return [File(path, os.path.abspath(full))]
    # A folder that exists is meant as it is written, brackets and all.
    folder = os.path.dirname(full)
    while folder != os.path.dirname(folder) and not os.path.isdir(folder):
        folder = os.path.dirname(folder)
    matches = glob.glob(glob.escape(folder) + full[len(folder) :], recursive=True)
    if files := [File(m, os.path.abspath(m)) for m in sorted(set(matches)) if os.path.isfile(m)]:
        return files
    hint = suggest(os.path.basename(full), sorted(os.listdir(folder or ".")), "files there")
    if not hint.startswith("Did"):
        hint = f"Check the path; relative paths start from {os.getcwd()}."
    raise TwowayError(f"No file matches {path}. {hint}")


def scratch_path(job: Job) -> str:
    """A path in a folder that only this user can read, and that goes when the job ends."""
    return os.path.join(job.close_at_end(TemporaryDirectory(prefix="twoway_")), "data")


def unpack(job: Job, file: File) -> tuple[File, str]:
    """The file's plain bytes, and the name whose ending says what they are.

    DuckDB can read gzip itself, but does not check that the file is whole.
    """
    stem, _, ending = file.label.rpartition(".")
    if (ending := ending.lower()) not in COMPRESSIONS:
        return file, file.label
    if not file.start(8).startswith(COMPRESSIONS[ending]):
        raise TwowayError(
            f"{file.label} is not compressed as its ending .{ending} says. Correct its name."
        )
    copy = File(file.label, scratch_path(job))
    with _unpacking(file, ending, stem) as (stream, name), open(copy.path, "wb") as target:
        shutil.copyfileobj(stream, target, BLOCK)
    return copy, name


@contextmanager
def _unpacking(file: File, ending: str, stem: str) -> Iterator[tuple[IO[bytes], str]]:
    import lzma
    import zipfile
    import zlib

    try:
        if ending == "zip":
            with zipfile.ZipFile(file.path) as archive:
                name = _only_member(file, archive.namelist())
                with archive.open(name) as stream:
                    yield stream, name
        elif ending == "zst":
            import pyarrow as pa

            with pa.input_stream(file.path, compression="zstd") as stream:
                yield stream, stem
        else:
            module = import_module({"gz": "gzip", "bz2": "bz2", "xz": "lzma"}[ending])
            with module.open(file.path) as stream:
                yield stream, stem
    except (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as e:
        raise TwowayError(
            f"{file.label} cannot be unpacked ({e}). If it is cut short or damaged, copy it again."
        ) from e


def _only_member(file: File, members: list[str]) -> str:
    # macOS adds a folder of its own to every archive.
    names = [name for name in members if not name.endswith("/") and "__MACOSX/" not in name]
    if len(names) != 1:
        raise TwowayError(
            f"{file.label} holds {len(names)} files ({listing(names, 5)}), not one. Unpack it, "
            "and name the file to read."
        )
    return names[0]
