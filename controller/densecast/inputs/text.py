"""Opens a user's file: compressed or not, and in UTF-8, UTF-16, UTF-32 or Windows-1252."""

from __future__ import annotations

import codecs
import importlib
import io
import re
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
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
_COMPRESSIONS = {rb"\x1f\x8b": "gzip", rb"BZh\d1AY&SY": "bz2", rb"\xfd7zXZ\0": "lzma"}
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


@contextmanager
def open_bytes(path: Path, limit: int) -> Iterator[IO[bytes]]:
    """Open a file or pipe as seekable bytes, decompressed, and refuse more than `limit` of them."""
    with ExitStack() as stack:
        try:
            if path.stat().st_size > limit:
                raise _too_large(path, limit)
            file: IO[bytes] = stack.enter_context(path.open("rb"))
            if not path.is_file():
                file = stack.enter_context(_copy(path, file, limit))
            start = file.read(10)
            file.seek(0)
        except OSError as error:
            raise InputError.at(path, None, f"cannot be read: {error.strerror}") from error
        if start.startswith(_WORKBOOKS):
            cause = "is a workbook or a zip archive; save it as CSV, or unpack it"
            raise InputError.at(path, None, cause)
        for mark, library in _COMPRESSIONS.items():
            if re.match(mark, start):
                module = importlib.import_module(library)
                try:
                    file = stack.enter_context(_copy(path, module.open(file), limit))
                except (OSError, EOFError, zlib.error, getattr(module, "LZMAError", OSError)) as e:
                    raise InputError.at(path, None, f"cannot be decompressed: {e}") from e
        yield file


@contextmanager
def open_text(path: Path, limit: int) -> Iterator[IO[str]]:
    """Open a file as text, with every kind of line ending turned into a newline.

    The encoding is that of a byte-order mark or an XML declaration, or else is told by the bytes.
    """
    with open_bytes(path, limit) as file:
        encoding = _encoding(file)
        file.seek(0)
        try:
            with io.TextIOWrapper(file, encoding) as text:
                yield text
        except UnicodeError as error:
            raise InputError.at(path, None, "is not readable text; save it as UTF-8") from error


def read_text(path: Path, limit: int) -> str:
    """The whole of a file as text."""
    with open_text(path, limit) as file:
        return file.read().rstrip("\x1a")


@contextmanager
def _copy(path: Path, source: IO[bytes], limit: int) -> Iterator[IO[bytes]]:
    with tempfile.TemporaryFile() as copy:
        while block := source.read(MIB // 16):
            copy.write(block)
            if copy.tell() > limit:
                raise _too_large(path, limit)
        copy.seek(0)
        yield copy


def _too_large(path: Path, limit: int) -> InputError:
    return InputError.at(path, None, f"is larger than the limit of {limit // MIB} MiB")


def _encoding(file: IO[bytes]) -> str:
    start = file.read(200)
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    if 0 in start[:2]:
        return "utf-16-le" if start[0] else "utf-16-be"
    try:
        _holds_accents(file, "strict")
    except UnicodeDecodeError:
        if declared := _declared(start):
            return declared
        file.seek(0)
        # Windows-1252 would garble other alphabets, or UTF-8 with a stray byte. Let reading fail.
        foreign = re.search(rb"[\xa1-\xff]{4}", file.read(32 * MIB))
        return "utf-8" if foreign or _holds_accents(file, "ignore") else "cp1252"
    return "utf-8"


def _declared(start: bytes) -> str | None:
    """The encoding other than Unicode that an XML declaration names, if Python has it."""
    if match := re.match(rb"(?i)\s*<\?xml[^>]*encoding=.(?!utf)([\w-]+)", start):
        with suppress(LookupError, UnicodeError):
            "a".encode(match[1].decode())
            return match[1].decode()
    return None


def _holds_accents(file: IO[bytes], errors: str) -> bool:
    """Whether the whole file, as UTF-8, has characters beyond ASCII."""
    file.seek(0)
    texts = codecs.iterdecode(iter(lambda: file.read(MIB // 16), b""), "utf-8", errors)
    return sum(not text.isascii() for text in texts) > 0
