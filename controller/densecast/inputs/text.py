"""Text files as editors and spreadsheets save them: UTF-8, UTF-16, UTF-32 or Windows-1252."""

from __future__ import annotations

import codecs
import io
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from densecast.inputs.errors import InputError

MIB = 2**20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


@contextmanager
def open_bytes(path: Path, limit: int) -> Iterator[IO[bytes]]:
    """A seekable copy of a file or pipe of at most `limit` bytes."""
    too_large = InputError.at(path, None, f"is larger than the limit of {limit // MIB} MiB")
    with tempfile.TemporaryFile() as copy:
        try:
            if path.stat().st_size > limit:
                raise too_large
            with path.open("rb") as file:
                while block := file.read(MIB // 16):
                    copy.write(block)
                    if copy.tell() > limit:
                        raise too_large
        except OSError as error:
            raise InputError.at(path, None, f"cannot be read: {error.strerror}") from error
        copy.seek(0)
        yield copy


@contextmanager
def open_text(path: Path, limit: int) -> Iterator[IO[str]]:
    """The file as text, with every kind of line ending turned into a newline."""
    with open_bytes(path, limit) as file:
        encoding = _encoding(file)
        file.seek(0)
        try:
            yield io.TextIOWrapper(file, encoding)
        except UnicodeError as error:
            raise InputError.at(path, None, "is not readable text; save it as UTF-8") from error


def read_text(path: Path, limit: int) -> str:
    with open_text(path, limit) as file:
        return file.read().rstrip("\x1a")


def _encoding(file: IO[bytes]) -> str:
    start = file.read(4)
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    if 0 in start[:2]:
        return "utf-16-le" if start[0] else "utf-16-be"
    try:
        _holds_accents(file, "strict")
    except UnicodeDecodeError:
        # UTF-8 with a stray byte is not a Windows code page, and reading it should say so.
        return "utf-8" if _holds_accents(file, "ignore") else "cp1252"
    return "utf-8"


def _holds_accents(file: IO[bytes], errors: str) -> bool:
    """Whether the whole file, as UTF-8, has characters beyond ASCII."""
    file.seek(0)
    texts = codecs.iterdecode(iter(lambda: file.read(MIB // 16), b""), "utf-8", errors)
    return sum(not text.isascii() for text in texts) > 0
