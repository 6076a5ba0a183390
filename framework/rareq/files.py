"""Reading text as people save it, and naming files for other people."""

import contextlib
import os
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from rareq.errors import InputError

File = str | os.PathLike[str]


def read_text(file: File, containing: str = "", most_bytes: int = 10**9) -> str:
    """The text of a file in UTF-8, UTF-16 or a legacy code page, with "\\n" between lines.

    Code pages agree on digits and differ only in names, so the one chosen is the likeliest in which
    the text holds `containing`.
    """
    try:
        size = Path(file).stat().st_size
        with open(file, "rb") as stream:
            content = stream.read(most_bytes + 1) if size <= most_bytes else b""
    except FileNotFoundError:
        raise InputError(f"{file}: there is no such file") from None
    except (OSError, ValueError) as error:
        raise InputError(f"{file}: cannot be read: {getattr(error, 'strerror', error)}") from None
    if max(size, len(content)) > most_bytes:
        raise InputError(f"{file}: the file is larger than the limit of {most_bytes // 10**6} MB")
    with contextlib.suppress(UnicodeError):
        if "\0" not in (text := content.decode(encoding_of(content, containing))):
            return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    raise InputError(f"{file}: this is not a text file; save it as CSV or plain text")


def encoding_of(content: bytes, containing: str = "") -> str:
    """The encoding in which `read_text` would read these bytes."""
    if content.isascii() and b"\0" not in content:
        return "utf-8"  # which spares most commands the slow import
    import chardet

    eras = ~chardet.EncodingEra.MAINFRAME  # there even digits and line breaks are other bytes
    found = chardet.detect_all(content, True, encoding_era=eras, max_bytes=len(content))
    names = [own["encoding"].lower() for own in found if own["encoding"]] or ["utf-8"]
    wanted = containing.casefold()
    fitting = (name for name in names if wanted in content.decode(name, "replace").casefold())
    return next(fitting, names[0])


class FileName(str):
    """A file's path among plain data. It is made relative before those data are handed on."""

    __slots__ = ()


def for_others(file: File, folder: File = ".") -> str:
    """A name for the file that does not show where it lies on this machine.

    It is relative to `folder`; or if the two share only the root, it is the file's own name.
    """
    path, folder = Path(os.path.abspath(file)), Path(os.path.abspath(folder))
    shared = set(path.parents) & {folder, *folder.parents}
    return Path(os.path.relpath(path, folder)).as_posix() if len(shared) > 1 else path.name


def with_texts(data: Any, change: Callable[[str], str]) -> Any:
    """Plain data, with each text in them changed."""
    if isinstance(data, dict):
        return {key: with_texts(item, change) for key, item in data.items()}
    if isinstance(data, list | tuple):
        return [with_texts(item, change) for item in data]
    return change(data) if isinstance(data, str) else data


def names_in(data: object) -> list[str]:
    """Each `FileName` among plain data, once."""
    if isinstance(data, dict | list):
        items = data.values() if isinstance(data, dict) else data
        return list(dict.fromkeys(name for item in items for name in names_in(item)))
    return [data] if isinstance(data, FileName) else []


def handed_on(data: Any, files: Iterable[str], folder: File = ".") -> Any:
    """Plain data in which these files are named `for_others`, within messages too."""
    absolute = sorted(filter(os.path.isabs, files), key=len, reverse=True)

    def change(text: str) -> str:
        if isinstance(text, FileName):
            return for_others(text, folder)
        for file in filter(text.__contains__, absolute):
            text = text.replace(file, for_others(file, folder))
        return text

    return with_texts(data, change)
