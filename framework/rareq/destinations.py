"""Writes files so that nothing is lost.

An output replaces only a file of its own kind that rareq wrote, unless it is forced. Nothing lets
it replace an input, another output, or a read-only file.
"""

import contextlib
import itertools
import os
import shutil
import stat
import tempfile
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path

import attrs

from rareq.errors import InputError
from rareq.files import File

_LARGEST_OUTPUT = 200_000_000
"""In bytes. A larger file is not rareq's, and is not read to find that out."""


@attrs.frozen
class Kind:
    """A kind of output. `is_own` tells from a file's content whether rareq wrote it."""

    noun: str
    suffixes: tuple[str, ...]
    is_own: Callable[[bytes], bool]


PICTURE_MAKER = "rareq"
_PAGE_MARKS = (b'<meta name="format_version"', b'<section id="repeat">')


def _is_picture(content: bytes) -> bool:
    """A drawing that embeds one of rareq's, or that an editor has saved, is the user's."""
    if content.startswith(b"\x89PNG"):
        return f"Software\0{PICTURE_MAKER}".encode() in content
    is_whole = content.count(b"<svg") == 1 and b"inkscape" not in content
    return is_whole and f"<dc:title>{PICTURE_MAKER}</dc:title>".encode() in content


PICTURE = Kind("picture", (".png", ".svg"), _is_picture)
PAGE = Kind(
    "report", (".html", ".htm"), lambda content: all(mark in content for mark in _PAGE_MARKS)
)


def check_writable(file: File) -> None:
    """Refuse a file that could not be written, or that its owner has made read-only."""
    target = Path(file)
    try:
        if target.exists() and not target.is_file():
            raise InputError(f"{file}: this is not an ordinary file")
        folder = target.resolve().parent
        if not folder.is_dir():
            raise InputError(f"{file}: there is no folder {target.parent}")
        if not os.access(folder, os.W_OK):
            raise InputError(f"{file}: cannot be written, as its folder is read-only")
        if target.exists() and _is_read_only(target):
            raise InputError(f"{file}: the file is read-only, so it is left as it is; name another")
    except (OSError, RuntimeError) as error:
        raise InputError(f"{file}: cannot be written: {error}") from None


def _is_read_only(file: Path) -> bool:
    """The mode counts for an administrator too, whom the system would let write."""
    return not (file.stat().st_mode & stat.S_IWUSR and os.access(file, os.W_OK))


def check(file: File, kind: Kind, force: bool = False) -> None:
    """Refuse a destination, before any work is spent on its content."""
    target = Path(file)
    if target.suffix.lower() not in kind.suffixes:
        raise InputError(f"{file}: the name must end in {' or '.join(kind.suffixes)}")
    check_writable(file)
    if not force and has_content(target) and not _is_own(target, kind):
        raise InputError(
            f"{file} exists, and is not a {kind.noun} as rareq wrote it. Name another file, or add "
            "--force (force=True in Python) to replace it"
        )


def has_content(file: File) -> bool:
    """Whether replacing the file would lose anything."""
    return os.path.exists(file) and os.path.getsize(file) > 0


def _is_own(file: Path, kind: Kind) -> bool:
    try:
        return file.stat().st_size <= _LARGEST_OUTPUT and kind.is_own(file.read_bytes())
    except OSError:
        return False


def check_apart(outputs: Mapping[str, File], inputs: Iterable[File]) -> None:
    """Refuse an output that is an input or another output. `outputs` are keyed by their flags."""
    for (flag, output), source in itertools.product(outputs.items(), inputs):
        if _is_same(output, source):
            raise InputError(f"{flag} {output} would replace a file that is read; name another")
    for (flag, output), (other_flag, other) in itertools.combinations(outputs.items(), 2):
        if _is_same(output, other):
            raise InputError(f"{flag} and {other_flag} both name {output}; give each its own file")


def _is_same(one: File, other: File) -> bool:
    """Files that are yet to be written differ only if they do so on a disk that ignores case."""
    if os.path.exists(one) and os.path.exists(other):
        return os.path.samefile(one, other)
    return os.path.realpath(one).casefold() == os.path.realpath(other).casefold()


def write_atomically(file: Path, content: bytes) -> None:
    """Replace `file` in one step: a crash or a full disk leaves the old one whole."""
    file = file.resolve()
    with tempfile.TemporaryDirectory(dir=file.parent, prefix=".rareq-") as folder:
        with open(Path(folder, "new"), "wb") as stream:
            stream.write(content)
            stream.flush()
            os.fsync(stream.fileno())
        with contextlib.suppress(OSError):  # there may be no old file, or no modes on this disk
            shutil.copymode(file, Path(folder, "new"))
        os.replace(Path(folder, "new"), file)


def save(file: File, content: bytes, kind: Kind, force: bool = False) -> None:
    """Write a file that the user asked for."""
    check(file, kind, force)
    try:
        write_atomically(Path(file), content)
    except OSError as error:
        raise InputError(f"{file}: cannot be written: {error.strerror}") from None
