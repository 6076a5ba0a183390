"""One queue from a few words, such as "access.log.gz", "20/s" and "50ms"."""

import datetime
import glob
import numbers
import os
import re

from rareq import InputError
from rareq_plugins.models.network.flag_files import Files, Table, is_file, parts_of
from rareq_plugins.readers.cells import durations
from rareq_plugins.readers.keys import TraceKeys, Values
from rareq_plugins.readers.traces import count_of_instants

_RATE = re.compile(r"([\d.,]+(?:e[-+]?\d+)?)\s*(?:/|per )\s*([\d.]*\s*[^\W\d]+)", re.IGNORECASE)
"""A count and the time that it takes, as in "20/s", "90 per min" or "5/10ms"."""


def table_of(
    arrivals: object,
    service: object,
    servers: int,
    resolution: float | None,
    files: Files,
    *,
    measure: str | None,
    deadline: object,
    patience: object,
    independent: bool | None,
) -> Table:
    """The keys of a model file, with no level.

    An `independent` of None is for a checkpoint of version 1, which pairs nothing and has no key.
    """
    if independent is not False or not (pair := _paired(arrivals, service, files)):
        gaps = _rate(arrivals) or _trace(files, "arrivals", arrivals, True)
        law = _mean(service) or _trace(files, "service", service, False)
        if independent and law["law"] != "empirical":
            raise InputError("independent is for measured durations, and the service is a mean")
        pair = gaps, law | ({"independent": True} if independent else {})
    files.check_used()
    gaps, queue = pair[0], {"service": pair[1], "servers": servers}
    if resolution is not None:
        if gaps["law"] != "log":
            raise InputError("resolution is the tick of a log's clock, and the arrivals are a rate")
        gaps["resolution"] = resolution
    if patience is not None:
        queue["patience"] = {"law": "exponential", "mean": _seconds("patience", patience)}
    question: Table = {"measure": measure or ("arrival" if deadline is None else "wait")}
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


def _paired(arrivals: object, service: object, files: Files) -> tuple[Table, Table] | None:
    """The log and its own durations, if both come from one file or frame, or are two columns."""
    if isinstance(arrivals, str | os.PathLike):
        if not isinstance(service, str | os.PathLike) or _rate(arrivals) or _mean(service):
            return None
        log, own = parts_of(os.fspath(arrivals)), parts_of(os.fspath(service))
        if _files(log["file"]) != _files(own["file"]):
            return None
    elif (sources := _in_memory(arrivals, service)) is None:
        return None
    else:
        log, own = sources
    law = files.law("service", own, False)
    if "start" in law and "column" not in log:
        log["column"] = law["start"] if _has_no_other_instants(log) else None
    gaps = files.law("arrivals", {k: v for k, v in log.items() if v is not None}, True)
    where = {k: v for k, v in law.get("where", {}).items() if gaps.get("where", {}).get(k) != v}
    keys = {key: law[key] for key in ("column", "start", "end", "unit", "missing") if key in law}
    return gaps, {"law": "paired"} | keys | ({"where": where} if where else {})


def _files(pattern: str) -> set[str]:
    found = [pattern] if os.path.exists(pattern) else glob.glob(pattern, recursive=True)
    return set(map(os.path.realpath, found or [pattern]))


def _has_no_other_instants(log: Table) -> bool:
    """Whether a start and an end are all the instants that the table has."""
    return count_of_instants(TraceKeys(instants=True, **log)) == 2


def _in_memory(arrivals: object, service: object) -> tuple[Table, Table] | None:
    """The trace keys of the arrivals and the service, if both are in memory and pair up.

    They do as a frame with itself or with a column's name, or as two arrays of one length.
    """
    if isinstance(arrivals, numbers.Real):
        return None
    instants = Values.of(arrivals)
    if isinstance(service, str) and instants.is_table and not (is_file(service) or _mean(service)):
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


def _rate(arrivals: object) -> Table | None:
    """The exponential law of a rate such as "20/s"; None if `arrivals` is no rate."""
    text = str(arrivals).strip() if isinstance(arrivals, str | numbers.Real) else ""
    if is_file(text):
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


def _mean(service: object) -> Table | None:
    """The exponential law of a mean such as "50ms"; None if `service` is no time."""
    if isinstance(service, datetime.timedelta):
        service = service.total_seconds()
    if isinstance(service, str) and not is_file(service):
        service = durations.seconds_in(service.strip())
    return {"law": "exponential", "mean": service} if isinstance(service, numbers.Real) else None


def _trace(files: Files, role: str, source: object, instants: bool) -> Table:
    """The law of measured data, from a file's name or from values in memory."""
    keys = (
        parts_of(os.fspath(source)) if isinstance(source, str | os.PathLike) else {"file": source}
    )
    return files.law(role, keys, instants)
