"""`rareq.one_queue`, whose parameters are also the flags that stand in place of a model file."""

from typing import Annotated, Any

from rareq import Flag

_ARRIVALS = Flag("In place of a MODEL. A log, FILE[:COLUMN], or a rate such as 20/s.", "TEXT")
_SERVICE = Flag(
    "With --arrivals. Times, FILE[:COLUMN], or a mean such as 50ms. The log's own stay with their "
    "rows.",
    "TEXT",
)
_INDEPENDENT = Flag("Part durations from rows.", type=bool, earlier=None)
"""In a checkpoint of version 1 nothing is paired, and no key says so. None stands for that."""
_WHERE = Flag(
    "Only the rows that pass this test, such as outcome=answered or 'status<500'.",
    "COLUMN=VALUE",
    list,
    stands_for=("where",),
)
_TRAFFIC = Flag("So many times the arrivals: 1.3 is 30% more.  [1]", "X", float, is_key=True)
READ_KEYS = (
    *("as_is", "day_first", "decimal", "elapsed", "format", "missing", "request_id", "sheet"),
    *("since", "stamped", "timezone", "until", "year", "year_first"),
)
"""The keys of a trace that `read` may set."""
_READ = Flag(
    "A key of the files, such as timezone=Europe/Paris or missing=drop.",
    "KEY=VALUE",
    list,
    stands_for=READ_KEYS,
)


def one_queue(
    arrivals: Annotated[Any, _ARRIVALS],
    service: Annotated[Any, _SERVICE],
    servers: Annotated[int, Flag("With --arrivals.  [1]", "N", int)] = 1,
    *,
    resolution: Annotated[float | None, Flag("The tick of the log's clock.", "S", float)] = None,
    measure: Annotated[str | None, Flag("With --arrivals.  [arrival, or wait]", "NAME")] = None,
    deadline: Annotated[Any, Flag("With --arrivals, such as 250ms.", "TIME")] = None,
    patience: Annotated[Any, Flag("With --arrivals: its mean, such as 2min.", "TIME")] = None,
    independent: Annotated[bool, _INDEPENDENT] = False,
    where: Annotated[Any, _WHERE] = None,
    read: Annotated[Any, _READ] = None,
    traffic: Annotated[float | None, _TRAFFIC] = None,
) -> dict[str, Any]:
    """The model of one queue. Times are in seconds.

    It is a dict of a model file's shape, with no level, to which you may add keys.

    Args:
        arrivals: A log, as "FILE[:COLUMN[:UNIT]]"; its instants, as an array or a column of pandas
            or polars; a data frame; or a Poisson rate such as "20/s".
        service: Measured times, in the same ways; or an exponential law's mean, such as "50ms".
            Each request keeps its own duration if this is the same file or frame, the name of a
            column of that frame, or an array as long as that of the instants.
        servers: They share one line.
        resolution: The tick of the log's clock, if it is coarse.
        measure: Any of a network's. By default it is "wait" with a deadline, and else "arrival".
        deadline: A time, such as "250ms".
        patience: The mean of an exponential patience, such as "2min".
        independent: Draw the measured times independently, whichever rows they came from.
        where: The rows that count, as a dict like the key of that name, or as texts such as
            "status<500". Each test holds for the files that have its column.
        read: Further keys that say how to read the files, as a dict or as texts such as
            "timezone=Europe/Paris".
        traffic: So many times the arrivals: 1.3 is 30% more.
    """
    from rareq_plugins.models.network.flag_files import Files  # these import pyarrow
    from rareq_plugins.models.network.flag_values import table_of

    question = {"measure": measure, "deadline": deadline, "patience": patience}
    files = Files(where, read, READ_KEYS, is_first_version=independent is None)
    keys = table_of(
        arrivals, service, servers, resolution, files, **question, independent=independent
    )
    return {"model": "network"} | keys | ({} if traffic is None else {"traffic": traffic})
