"""A file or a glob, as something that a query can select from."""

import re

from ..errors import TwowayError
from ..jobs.job import Job
from .file_notes import FileRelation
from .file_paths import COMPRESSIONS, File, find_files, unpack
from .request import Request

_FORMATS = {
    "parquet": "Parquet",
    "pq": "Parquet",
    "csv": "text",
    "tsv": "text",
    "txt": "text",
    "dta": "Stata",
    "sas7bdat": "SAS",
    "xpt": "SAS transport",
    "sav": "SPSS",
    "zsav": "SPSS",
    "xlsx": "Excel",
    "xlsm": "Excel",
    "xlsb": "Excel",
    "xls": "Excel",
    "ods": "Excel",
    "arrow": "Arrow",
    "feather": "Arrow",
}
EXTENSIONS = (*_FORMATS, *COMPRESSIONS)

_SIGNATURES = {
    "Parquet": rb"PAR1[^ -~]",
    "Stata": rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01",
    "SAS": rb"\0{12}\xc2\xea\x81\x60",
    "SAS transport": rb"HEADER RECORD\*{7}LIB",
    "SPSS": rb"\$FL[23]",
    "Excel": rb"PK\x03\x04|\xd0\xcf\x11\xe0",
    "Arrow": rb"ARROW1\0|FEA1[^ -~]|\xff{4}",
}
_OPTIONS = {"text": ("separator", "encoding"), "Excel": ("sheet",), "Parquet": (), "Arrow": ()}


def open_file(job: Job, path: str, request: Request) -> FileRelation:
    """Readers are imported only here, so that a fit on a table does not pay for them."""
    try:
        files, formats = [], {}
        for found in find_files(path):
            job.pause()
            file, name = unpack(job, found)
            files.append(file)
            formats[_format(file, name)] = file.label
        if len(formats) > 1:
            kinds = " and ".join(f"{label} is {kind}" for kind, label in formats.items())
            raise TwowayError(f"{path} matches files of several formats: {kinds}. Narrow it.")
        (format,) = formats
        request.allow(f"{path}, which is in {format} format", *_OPTIONS.get(format, ["encoding"]))
        return _read(job, files, format, request)
    except OSError as error:
        raise TwowayError(
            f"{path} cannot be read ({error}). Check its permissions, and the free space in the "
            "temporary folder."
        ) from error


def _read(job: Job, files: list[File], format: str, request: Request) -> FileRelation:
    if format == "Parquet":
        from .parquet import read_parquet

        return read_parquet(job, files, request)
    if format == "Arrow":
        from .arrow_files import read_arrow

        return read_arrow(job, files, request)
    if format in ("text", "Excel"):
        from .text_tables import TextTable
        from .text_types import read_as_typed
        from .workbooks import open_workbook

        open_table = TextTable if format == "text" else open_workbook
        return read_as_typed(job, [open_table(job, file, request) for file in files], request)

    from .statistical import read_statistical

    return read_statistical(job, files, format, request)


def _format(file: File, name: str) -> str:
    """What the first bytes say, which the name's ending must not contradict."""
    start = file.start(64)
    if not start:
        raise TwowayError(f"{file.label} is empty. Check the step that wrote it.")
    found = next((kind for kind, mark in _SIGNATURES.items() if re.match(mark, start)), "text")
    ending = name.rpartition(".")[2].lower()
    if found == "text":
        for compression, mark in COMPRESSIONS.items():
            if start.startswith(mark):
                raise TwowayError(f"{file.label} is compressed. Add .{compression} to its name.")
        # Many programs export text under this name, because Excel then opens it.
        if ending == "xls" and not start.lstrip().startswith(b"<"):
            return found
    if (named := _FORMATS.get(ending, found)) != found:
        actual = "Excel or zip" if start.startswith(b"PK") else found
        seems = "does not start like one" if found == "text" else f"holds {actual} data"
        raise TwowayError(
            f"{file.label} is named as a file in {named} format, but {seems}. Give it the ending "
            "of its real format, or export it again."
        )
    return found
