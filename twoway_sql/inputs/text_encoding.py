"""Makes a text file UTF-8, which is what DuckDB reads."""

import codecs
import re
from collections.abc import Iterator

from ..errors import TwowayError
from ..jobs.job import Job
from .file_paths import BLOCK, File, scratch_path

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
# Windows-1252 leaves five bytes undefined. With a character for each, distinct ids stay distinct
# whatever the real code page is.
_WINDOWS = "".join(bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(256))


def blocks(job: Job, file: File) -> Iterator[bytes]:
    with open(file.path, "rb") as stream:
        while block := stream.read(BLOCK):
            job.pause()
            yield block


def as_utf8(job: Job, file: File) -> File:
    """The file itself, or a copy with the same lines."""
    encoding = _declared_encoding(file.start(4096))
    if encoding is None and _is_utf8(job, file):
        return file
    copy = File(file.label, scratch_path(job))
    with open(copy.path, "w", encoding="utf-8", newline="") as target:
        for text in _decoded(job, file, encoding) if encoding else _as_windows(job, file):
            if "\0" in text:
                raise _not_text(file)
            target.write(text)
    return copy


def _declared_encoding(start: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    # In UTF-16, every second byte of a digit or a separator is zero.
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 > 10 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _is_utf8(job: Job, file: File) -> bool:
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        for block in blocks(job, file):
            if b"\0" in block:
                raise _not_text(file)
            decoder.decode(block)
        decoder.decode(b"", final=True)
    except UnicodeDecodeError:
        return False
    return True


def _decoded(job: Job, file: File, encoding: str) -> Iterator[str]:
    try:
        yield from codecs.iterdecode(blocks(job, file), encoding)
    except UnicodeError as error:
        raise TwowayError(
            f"{file.label} starts as {encoding.removesuffix('-sig').upper()}, but is cut short or "
            "goes on in another encoding. Export it again as UTF-8."
        ) from error


def _as_windows(job: Job, file: File) -> Iterator[str]:
    for block in blocks(job, file):
        # An accented letter in UTF-8. The same name in two encodings would be two ids.
        if re.search(rb"\xc3[\x80-\xbf]", block):
            raise TwowayError(
                f"{file.label} is partly UTF-8 and partly in another encoding. Export it again "
                "as UTF-8."
            )
        yield codecs.charmap_decode(block, "strict", _WINDOWS)[0]  # type: ignore[arg-type]
    job.warn(
        f"{file.label} is not UTF-8, and was read as Windows-1252. If letters in names or ids "
        "look wrong, save it as UTF-8."
    )


def _not_text(file: File) -> TwowayError:
    return TwowayError(
        f"{file.label} is not a text file, or is damaged: it holds zero bytes. Give it the ending "
        "of its real format, or export it again."
    )
