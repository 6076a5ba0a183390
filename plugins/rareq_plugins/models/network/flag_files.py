"""The keys of a trace from a few words, such as "calls.csv:talk:min" and "outcome=answered"."""

import contextlib
import glob
import os
import re
import tomllib
import warnings
from collections.abc import Mapping
from typing import Any

from rareq import InputError, suggestion
from rareq_plugins.readers.blaming import name_of
from rareq_plugins.readers.cells import durations
from rareq_plugins.readers.keys import TraceKeys, listed
from rareq_plugins.readers.traces import has_column, recognised

Table = dict[str, Any]
"""The keys of a model, a law or a trace, as a model file has them."""
_TEST = re.compile(r"(.+?) *(<=|>=|!=|<|>|==?) *(.*)", re.DOTALL)
_OF_INSTANTS = {"stamped", "elapsed"}
_HINTS = {
    r"[sS]et unit": "FILE:COLUMN:UNIT, or FILE::UNIT",
    r"[sS]et column": "FILE:COLUMN, FILE:DATE+TIME or FILE:START..END",
}
"""How to follow an error's advice with flags."""
_FIRST_VERSION = {"as_is": True, "missing": "drop", "timezone": "none"}
"""Read so, no file is refused that a checkpoint of version 1 may have begun with."""


class Files:
    """Reads the files of `one_queue`, with its arguments `where` and `read`.

    `known` are the keys that `read` may set.
    """

    def __init__(
        self, where: object, read: object, known: tuple[str, ...], is_first_version: bool
    ) -> None:
        self._where, self._keys = _tests(where), _keys(read, known)
        self._keys |= _FIRST_VERSION if is_first_version else {}
        self._passed: list[str] = []
        self._unused = set(self._where) | set(self._keys) - set(
            _FIRST_VERSION if is_first_version else ()
        )

    def law(self, role: str, keys: Table, instants: bool) -> Table:
        """The law of a trace with these keys. `role` names it in messages.

        The keys that were recognised are written out, so that a saved model goes on to mean the
        same.
        """
        try:
            keys = keys | self._further(keys, instants)
            keys |= _recognised(keys, instants)
            if keys.pop("is_bare") and "unit" not in keys:
                self._ask_unit(role, keys)
        except InputError as error:
            hint = next((own for words, own in _HINTS.items() if re.search(words, str(error))), "")
            raise InputError(f"{role}: {error}" + f" (as {hint})" * bool(hint)) from None
        return {"law": "log" if instants else "empirical"} | keys

    def _further(self, keys: Table, instants: bool) -> Table:
        """Those of `where` and `read` that hold for this trace."""
        own = {k: v for k, v in self._keys.items() if instants or k not in _OF_INSTANTS}
        if instants and own.get("missing", "drop") != "drop":
            del own["missing"]
        layout = {k: v for k, v in own.items() if k in ("sheet", "format", "decimal")}
        file = TraceKeys(keys["file"], **layout)
        where = {name: test for name, test in self._where.items() if has_column(file, name)}
        self._unused -= {*own, *where}
        if lacking := [name for name in self._where if name not in where]:
            name = name_of(listed(file.file))
            self._passed.append(f"where does not hold for {name}, which has no '{lacking[0]}'.")
        return own | ({"where": where} if where else {})

    def _ask_unit(self, role: str, keys: Table) -> None:
        if isinstance(keys["file"], str) and not keys.get("as_is"):
            raise InputError(f"{keys['file']}: its numbers have no unit; set unit to s, ms or min")
        message = f"{role}: the numbers have no unit, and were taken as seconds."
        warnings.warn(message, stacklevel=6)

    def check_used(self) -> None:
        """Refuse a test or a key that no file has taken, and warn of a test that only one has."""
        if self._unused:
            name = min(self._unused)
            cause = "no file has such a column" if name in self._where else "no file takes it"
            raise InputError(
                f"{'where' if name in self._where else 'read'} has '{name}', but {cause}"
            )
        for message in self._passed:
            warnings.warn(message, stacklevel=4)


def _tests(where: object) -> Table:
    if isinstance(where, Mapping):
        return dict(where)
    found: dict[str, list[object]] = {}
    for text in listed(where):
        if not (test := _TEST.fullmatch(str(text).strip())):
            raise InputError(f"where is {text!r}; write a test such as status=200 or 'status<500'")
        name, sign, value = test.groups()
        found.setdefault(name, []).append(_value(value) if sign[0] == "=" else sign + value)
    return {name: own[0] if len(own) == 1 else own for name, own in found.items()}


def _keys(read: object, known: tuple[str, ...]) -> Table:
    if isinstance(read, Mapping):
        found = dict(read)
    else:
        pairs = (str(text).partition("=") for text in listed(read))
        found = {key.strip(): _value(value.strip() or "true") for key, _, value in pairs}
    for key in found.keys() - known:
        raise InputError(f"read has the unknown key '{key}'; {suggestion(key, known)}")
    return found


def _value(text: str) -> object:
    """As TOML would read it, or else the text itself."""
    with contextlib.suppress(ValueError):
        return tomllib.loads(f"value = {text}")["value"]
    return text


def is_file(text: str) -> bool:
    """Whether this names a file, or is a pattern that matches one."""
    return os.path.exists(text) or next(glob.iglob(text), None) is not None


def parts_of(text: str) -> Table:
    """The keys in FILE[:COLUMN[:UNIT]]. A file's name and a column's may hold colons themselves."""
    cuts = [at for at, mark in enumerate(text) if mark == ":" and is_file(text[:at])]
    if is_file(text) or not cuts:
        return {"file": text}
    keys: Table = {"file": text[: cuts[-1]]}
    column = text[cuts[-1] + 1 :]
    name, colon, word = column.rpartition(":")
    if colon and (unit := durations.unit_named(word)):
        column, keys["unit"] = name, unit
    return keys | ({"column": _name(column)} if column else {})


def _name(text: str) -> str | int:
    return int(text) if re.fullmatch(r"[0-9]{1,6}", text) else text


def _recognised(keys: Table, instants: bool) -> Table:
    """The keys that the reader recognises in a trace.

    A column that is not there is tried as DATE+TIME, or as START..END.
    """
    own = TraceKeys(instants=instants, **keys)
    try:
        return recognised(own) | ({} if isinstance(keys["file"], str) else {"file": own.file})
    except InputError as error:
        text = keys.get("column")
        if not (
            isinstance(text, str) and re.search(r"\+|\.\.", text) and "no column" in str(error)
        ):
            raise
    fields = [list(map(_name, part.split("+"))) for part in text.split("..", 1)]
    names = ["column"] if len(fields) == 1 else ["start", "end"]
    del keys["column"]
    return _recognised(keys | dict(zip(names, fields, strict=True)), instants)
