"""One queue from a few words, such as "access.log.gz", "20/s" and "50ms"."""

import datetime
import glob
import numbers
import os
import re
import warnings
from typing import Any

from rareq import InputError
from rareq_plugins.readers import durations
from rareq_plugins.readers.keys import TraceKeys, Values
from rareq_plugins.readers.traces import count_of_instants, recognised

_Table = dict[str, Any]
"""The keys of a model, a law or a trace, as a model file has them."""

_RATE = re.compile(r"([\d.,]+(?:e[-+]?\d+)?)\s*(?:/|per )\s*([\d.]*\s*[^\W\d]+)", re.IGNORECASE)
"""A count and the time that it takes, as in "20/s", "90 per min" or "5/10ms"."""


def table_of(
    arrivals: object,
    service: object,
    servers: int,
    resolution: float | None,
    *,
    measure: str | None,
    deadline: object,
    patience: object,
    independent: bool | None,
) -> _Table:
    """The keys of a model file, with no level.

    An `independent` of None is for a checkpoint of version 1, which pairs nothing and has no key.
    """
    if independent is not False or not (pair := _paired(arrivals, service)):
        gaps = _rate(arrivals) or _trace("arrivals", arrivals, True)
        law = _mean(service) or _trace("service", service, False)
        if independent and law["law"] != "empirical":
            raise InputError("independent is for measured durations, and the service is a mean")
        pair = gaps, law | ({"independent": True} if independent else {})
    gaps, queue = pair[0], {"service": pair[1], "servers": servers}
    if resolution is not None:
        if gaps["law"] != "log":
            raise InputError("resolution is the tick of a log's clock, and the arrivals are a rate")
        gaps["resolution"] = resolution
    if patience is not None:
        queue["patience"] = {"law": "exponential", "mean": _seconds("patience", patience)}
    question: _Table = {"measure": measure or ("arrival" if deadline is None else "wait")}
    if deadline is not None:
        question |= {"deadline": _seconds("deadline", deadline), "time_unit": "s"}
    return question | {"arrivals": gaps, "queues": [queue]}


def _seconds(key: str, time: object) -> float:
    if isinstance(time, datetime.timedelta):
        return time.total_seconds()
    seconds = durations.seconds_in(time.strip()) if isinstance(time, str) else time
    if not isinstance(seconds, numbers.Real):
        raise InputError(f"{key} is {time!r}; give a time with its unit, such as 250ms or 2min")
    return float(seconds)


def _paired(arrivals: object, service: object) -> tuple[_Table, _Table] | None:
    """The log and its own durations, if both come from one file or frame, or are two columns."""
    if isinstance(arrivals, str | os.PathLike):
        if not isinstance(service, str | os.PathLike) or _rate(arrivals) or _mean(service):
            return None
        log, own = _parts(os.fspath(arrivals)), _parts(os.fspath(service))
        if _files(log["file"]) != _files(own["file"]):
            return None
    elif (sources := _in_memory(arrivals, service)) is None:
        return None
    else:
        log, own = sources
    law = _read("service", own, False)
    if "start" in law and "column" not in log:
        log["column"] = law["start"] if _has_no_other_instants(log) else None
    gaps = _read("arrivals", {k: v for k, v in log.items() if v is not None}, True)
    where = {k: v for k, v in law.get("where", {}).items() if gaps.get("where", {}).get(k) != v}
    keys = {key: law[key] for key in ("column", "start", "end", "unit") if key in law}
    return gaps, {"law": "paired"} | keys | ({"where": where} if where else {})


def _files(pattern: str) -> set[str]:
    found = [pattern] if os.path.exists(pattern) else glob.glob(pattern, recursive=True)
    return set(map(os.path.realpath, found or [pattern]))


def _has_no_other_instants(log: _Table) -> bool:
    """Whether a start and an end are all the instants that the table has."""
    return count_of_instants(TraceKeys(instants=True, **log)) == 2


def _in_memory(arrivals: object, service: object) -> tuple[_Table, _Table] | None:
    """The trace keys of the arrivals and the service, if both are in memory and pair up.

    They do as a frame with itself or with a column's name, or as two arrays of one length.
    """
    if isinstance(arrivals, numbers.Real):
        return None
    instants = Values.of(arrivals)
    if isinstance(service, str) and instants.is_table and not (_is_file(service) or _mean(service)):
        return {"file": instants}, {"file": instants, "column": service}
    if isinstance(service, str | os.PathLike | numbers.Real | datetime.timedelta):
        return None
    lengths = Values.of(service)
    if instants.is_table and lengths == instants:
        return {"file": instants}, {"file": instants}
    if instants.count != lengths.count or instants.is_table or lengths.is_table:
        return None
    both, names = instants.beside(lengths)
    return {"file": both, "column": names[0]}, {"file": both, "column": names[1]}


def _is_file(text: str) -> bool:
    return os.path.exists(text) or next(glob.iglob(text), None) is not None


def _rate(arrivals: object) -> _Table | None:
    """The exponential law of a rate such as "20/s"; None if `arrivals` is no rate."""
    text = str(arrivals).strip() if isinstance(arrivals, str | numbers.Real) else ""
    if _is_file(text):
        return None
    if re.fullmatch(r"[\d.]+", text):
        raise InputError(
            f"arrivals: {text} may be a rate or a mean gap; write a rate, as in {text}/s"
        )
    if not (found := _RATE.fullmatch(re.sub(r" ?[rqt]ps$", "/s", text))):
        return None
    count = durations.seconds_in(found[1])
    span = durations.seconds_in(found[2] if found[2][0].isdigit() else f"1{found[2]}")
    if not (count and span):
        raise InputError(
            f"arrivals: '{text}' is no file, and no rate above 0 such as 20/s or 90/min"
        )
    return {"law": "exponential", "rate": count / span}


def _mean(service: object) -> _Table | None:
    """The exponential law of a mean such as "50ms"; None if `service` is no time."""
    if isinstance(service, datetime.timedelta):
        service = service.total_seconds()
    if isinstance(service, str) and not _is_file(service):
        service = durations.seconds_in(service.strip())
    return {"law": "exponential", "mean": service} if isinstance(service, numbers.Real) else None


def _trace(role: str, source: object, instants: bool) -> _Table:
    """The law of measured data, from a file's name or from values in memory."""
    keys = _parts(os.fspath(source)) if isinstance(source, str | os.PathLike) else {"file": source}
    return _read(role, keys, instants)


def _read(role: str, keys: _Table, instants: bool) -> _Table:
    """The law of a trace with these keys. `role` names it in messages.

    The keys that were recognised are written out, so that a saved model goes on to mean the same.
    """
    try:
        keys |= _recognised(keys, instants)
    except InputError as error:
        hint = f" (as FILE:COLUMN, or as FILE:{'DATE+TIME' if instants else 'START..END'})"
        hint = hint if re.search(r"[sS]et column", str(error)) else ""
        hint = " (as FILE:COLUMN:UNIT)" if "set unit" in str(error) else hint
        raise InputError(f"{role}: {error}{hint}") from None
    if keys.pop("is_bare") and "unit" not in keys:
        way = ", as in FILE:COLUMN:ms" if isinstance(keys["file"], str) else " by converting them"
        message = f"{role}: the numbers have no unit, and were taken as seconds; else say so{way}."
        warnings.warn(message, stacklevel=5)
    return {"law": "log" if instants else "empirical"} | keys


def _parts(text: str) -> _Table:
    """The keys in FILE[:COLUMN[:UNIT]]. A file's name and a column's may hold colons themselves."""
    cuts = [at for at, mark in enumerate(text) if mark == ":" and _is_file(text[:at])]
    if _is_file(text) or not cuts:
        return {"file": text}
    keys: _Table = {"file": text[: cuts[-1]]}
    column = text[cuts[-1] + 1 :]
    name, colon, word = column.rpartition(":")
    if colon and (unit := durations.unit_named(word)):
        column, keys["unit"] = name, unit
    return keys | ({"column": _name(column)} if column else {})


def _name(text: str) -> str | int:
    return int(text) if re.fullmatch(r"[0-9]{1,6}", text) else text


def _recognised(keys: _Table, instants: bool) -> _Table:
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
