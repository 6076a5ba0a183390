"""The ability to warn of methods and estimates that are in danger."""

import attrs

from rareq.errors import Notice


@attrs.frozen
class Hazards:
    """Facts on which methods act: each is a sentence for the user, or None where it is not so.

    An `unstable` model goes to plain Monte Carlo, and splitting distrusts a `heavy_tail`. Guided
    splitting distrusts `hidden_work`: a way to the event that the model's summary does not show.
    `auto` does not begin with plain Monte Carlo if there may be `rare_spells`: times too rare for
    it to see, which last so long that they matter beside a common way to the event.
    """

    unstable: str | None = None
    heavy_tail: str | None = None
    hidden_work: str | None = None
    rare_spells: str | None = None

    @staticmethod
    def of(model: "Cautious") -> "Hazards":
        """The hazards that this model states."""
        return model.hazards()


class Cautious:
    """Knows when a method or an estimate is in danger."""

    __slots__ = ()

    def hazards(self) -> Hazards:
        """The facts that methods must heed."""
        return Hazards()

    def notices(self) -> list[Notice]:
        """Warnings about the model itself, for every result; by default, its hazards."""
        hazards = self.hazards()
        facts = {"unstable": hazards.unstable, "heavy-tails": hazards.heavy_tail}
        return [Notice(code, text) for code, text in facts.items() if text is not None]

    def doubts(self, log_probability: float) -> list[Notice]:
        """Warnings that theory raises about this estimate, unless plain Monte Carlo made it."""
        return []

    def splitting_doubts(self, log_probability: float) -> list[Notice]:
        """Further ones for a method that only copies paths, and makes no draw likelier."""
        return []
