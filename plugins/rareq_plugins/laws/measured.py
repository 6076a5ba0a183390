"""Finds the measured durations in a law, and has them play one of their tails."""

from collections.abc import Iterator
from typing import Any

from rareq import TailKind
from rareq_plugins.laws.arrivals import Paired
from rareq_plugins.laws.empirical import Empirical
from rareq_plugins.laws.mixture import Mixture
from rareq_plugins.laws.tails.tail import Tail


def with_tails(law: Any, share: float = 1.0) -> Iterator[tuple[float, Empirical | Paired]]:
    """Each sample in the law that has tails, with the share of the draws that it gives."""
    if isinstance(law, Mixture):
        for chance, part in zip(law.probabilities, law.laws, strict=True):
            yield from with_tails(part, share * chance)
    elif isinstance(law, Empirical | Paired) and share and law.sample.tails is not None:
        yield share, law


def own_tail(law: Any) -> Tail | None:
    """The tail that the law plays, if it is one sample as a whole."""
    return law.sample.tail(law.tail_kind) if isinstance(law, Empirical | Paired) else None


def playing(law: Any, kind: TailKind | None) -> Any:
    """The law with this tail on each of its samples; itself, if nothing changes."""
    if isinstance(law, Mixture):
        return law.with_each(lambda part: playing(part, kind))
    is_new = any(own.tail_kind != kind for _, own in with_tails(law))
    return law.with_tail(kind) if is_new else law
