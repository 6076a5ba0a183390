"""Systems whose answers are known, from closed forms and truncated chains."""

from typing import Any, NamedTuple


def disguised(mean: float) -> dict[str, Any]:
    """An exponential law that no solver knows."""
    return {"law": "scipy", "name": "weibull_min", "c": 1, "scale": mean}


def system(
    rate: float, queue: dict[str, Any], *more: dict[str, Any], **keys: Any
) -> dict[str, Any]:
    """Poisson arrivals at queues whose first has, by default, a mean service of 1."""
    queues = [{"service": disguised(1)} | queue, *more]
    return {"model": "network", "arrivals": disguised(1 / rate), "queues": queues} | keys


class Known(NamedTuple):
    """A model with its true value."""

    model: dict[str, Any]
    truth: float


_SECOND = {
    "classes": [{"name": "first", "share": 3 / 7}, {"name": "second", "share": 4 / 7}],
    "watch_class": "second",
    "deadline": 130,
}
_PAUSES = {"every": disguised(2000), "lasting": disguised(10)}
KNOWN = {
    "priority": Known(
        system(0.7, {"discipline": "priority"}, measure="wait", **_SECOND), 9.95835e-11
    ),
    "preemptive": Known(
        system(0.7, {"discipline": "preemptive"}, measure="response", **_SECOND), 1.42262e-10
    ),
    "sharing": Known(
        system(0.5, {"discipline": "sharing"}, measure="response", deadline=110), 6.68047e-10
    ),
    "random": Known(system(14, {"replicas": 20}, measure="wait", deadline=70), 5.30779e-10),
    "round-robin": Known(
        system(14, {"replicas": 20, "balance": "round-robin"}, measure="wait", deadline=40),
        5.87260e-10,
    ),
    "least-busy": Known(
        system(1.6, {"replicas": 2, "balance": "least-busy"}, measure="wait", deadline=50),
        1.08302e-8,
    ),
    "fan-out": Known(
        system(0.6, {"replicas": 2, "fan_out": 2}, measure="response", deadline=55), 5.57885e-10
    ),
    "pauses": Known(system(0.6, {"pauses": _PAUSES}, measure="stationary", level=150), 2.55110e-12),
    "calls": Known(
        system(
            2,
            {"servers": 6, "calls": 2},
            {"service": disguised(1 / 3)},
            measure="stationary",
            watch=1,
            level=70,
        ),
        4.25008e-12,
    ),
}
