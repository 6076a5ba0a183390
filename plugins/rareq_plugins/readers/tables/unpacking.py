"""A file's content as blocks of whole lines in UTF-8, whatever its compression and encoding."""

import codecs
import collections
import contextlib
import io
import os
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np
from xopen import xopen

from rareq import InputError, encoding_of
from rareq_plugins.readers import limits

BLOCK_BYTES = 4_000_000
"""The bytes that are read at once: many lines for each call of pyarrow, yet little memory."""
_TRUSTED_LINES = 12_000_000
"""Beyond these, the whole file is measured against the limits before more of it is kept."""
_HEAD_BYTES = 1_000_000
"""The start of a file from which its format is told."""
_NOT_TEXT = "this is not a text file, a workbook or Parquet; save it as CSV or plain text"


class Block(NamedTuple):
    """Lines that each end in a newline, and their numbers."""

    content: bytes
    lines: range


class Source:
    """A file that can be read again and again. A pipe is kept in memory for that.

    `containing` is a text that may stand in it, which tells one code page from another.
    """

    def __init__(self, file: Path | bytes, containing: str = "") -> None:
        self._containing = containing
        try:
            if isinstance(file, Path) and not file.is_file():
                with open(file, "rb") as stream:
                    file = stream.read(limits.FREE_BYTES + 1)
                if len(file) > limits.FREE_BYTES:
                    raise InputError(f"a pipe may hold at most {limits.FREE_BYTES // 10**6} MB")
            self.file = file
            self.size = file.stat().st_size if isinstance(file, Path) else len(file)
            with self.packed() as stream:
                self.magic: bytes = stream.read(8)
        except FileNotFoundError:
            raise InputError("there is no such file") from None
        except IsADirectoryError:
            raise InputError("this is a folder; name its files, as in folder/*.csv") from None
        except OSError as error:
            raise InputError(f"cannot be read: {error.strerror}") from None
        limits.check_size(self.size, self.size)

    def packed(self) -> IO[bytes]:
        """The bytes as they are stored. The stream has no name, so only its content counts."""
        if isinstance(self.file, bytes):
            return io.BytesIO(self.file)
        return open(os.open(self.file, os.O_RDONLY | getattr(os, "O_BINARY", 0)), "rb")

    def members(self) -> list[zipfile.ZipInfo]:
        """The files in a zip archive; none for another file."""
        if not self.magic.startswith(b"PK\x03\x04"):
            return []
        with _archive(), self.packed() as stream, zipfile.ZipFile(stream) as archive:
            found = [m for m in archive.infolist() if not m.filename.startswith("__MACOSX")]
        limits.check_size(sum(member.file_size for member in found), self.size)
        return [member for member in found if not member.filename.endswith("/")]

    def _unpacked(self, stream: IO[bytes]) -> IO[bytes]:
        if len(members := self.members()) > 1:
            raise InputError(f"the archive holds {len(members)} files; unpack it, and name them")
        if members:
            return zipfile.ZipFile(stream).open(members[0])
        return xopen(stream, "rb", threads=0)

    def _pieces(self) -> Iterator[bytes]:
        """The content, with any wide encoding made narrow."""
        with _archive(), self.packed() as packed, self._unpacked(packed) as stream:
            piece, size = stream.read(BLOCK_BYTES), 0
            encoding = encoding_of(piece[:4096])
            is_wide = encoding.startswith(("utf-16", "utf-32"))
            decoder = codecs.getincrementaldecoder(encoding)()
            piece = piece.removeprefix(codecs.BOM_UTF8)
            while piece:
                limits.check_size(size := size + len(piece), packed.tell())
                try:
                    yield decoder.decode(piece).encode() if is_wide else piece
                except UnicodeError:
                    raise InputError(_NOT_TEXT) from None
                piece = stream.read(BLOCK_BYTES)

    def text(self, most_bytes: int = _HEAD_BYTES) -> str:
        """The start of the file, however long its lines are."""
        content = b""
        for piece in self._pieces():
            if len(content := content + piece) >= most_bytes:
                break
        return self._in_utf8(_with_newlines(content[:most_bytes])).decode().rstrip("\x1a")

    def _whole_lines(self) -> Iterator[Block]:
        rest, line, after_return = b"", 1, False
        for piece in self._pieces():
            if (at := piece.find(b"\0")) >= 0:
                raise InputError(_with_zeros(piece, line + piece.count(b"\n", 0, at)))
            piece, after_return = piece.removeprefix(b"\n" * after_return), piece.endswith(b"\r")
            if b"\r" in piece:
                piece = _with_newlines(piece)
            end = piece.rfind(b"\n") + 1
            if len(rest) + (piece.find(b"\n") if end else len(piece)) > limits.MAX_LINE_BYTES:
                most = limits.MAX_LINE_BYTES // 10**6
                raise InputError(f"line {line:,} is longer than the limit of {most} MB")
            if end:
                content, rest = b"".join([rest, memoryview(piece)[:end]]), b""
                count = int(np.count_nonzero(np.frombuffer(content, np.uint8) == 10))
                limits.check_rows((line := line + count) - limits.LOOKED_AT)
                yield Block(content, range(line - count, line))
            rest += piece[end:]
        if rest := rest.rstrip(b"\x1a"):
            yield Block(rest + b"\n", range(line, line + 1))

    def blocks(self) -> Iterator[Block]:
        """The file from its start."""
        for content, lines in self._whole_lines():
            if _TRUSTED_LINES in lines:
                collections.deque(self._whole_lines(), 0)
            yield Block(self._in_utf8(content), lines)

    def _in_utf8(self, content: bytes) -> bytes:
        if content.isascii():
            return content
        encoding = encoding_of(content, self._containing)
        return content.decode(encoding, errors="replace").encode()


def _with_zeros(piece: bytes, line: int) -> str:
    if piece[257:262] == b"ustar":
        return "this is a tar archive; unpack it, and name its files"
    return f"{_NOT_TEXT}. If it is text, delete the zero bytes on line {line}"


def _with_newlines(piece: bytes) -> bytes:
    codes = np.frombuffer(piece, np.uint8)
    is_paired = (codes[1:][codes[:-1] == 13] == 10).all() and not piece.endswith(b"\r")
    if is_paired:  # as on Windows; this is much the faster way
        return piece.replace(b"\r", b"")
    return piece.replace(b"\r\n", b"\n").replace(b"\r", b"\n")


@contextlib.contextmanager
def _archive() -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # each unpacker has errors of its own
        raise InputError(f"the archive is damaged, cut short or locked ({error})") from None
