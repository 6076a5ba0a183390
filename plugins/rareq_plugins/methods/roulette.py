"""Russian roulette that undoes a split exactly, as RESTART does, with no fixed thresholds.

A long path climbs and falls many times. If its copies played roulette independently, their number
would wander with each fall, and soon be all of the variance. So a path carries one uniform number
that decides its games, and a split shares the range of that number out among the copies. When n
copies have all fallen back, exactly one is left.

This is unbiased as long as no copy is treated differently for what its siblings did.
"""

import attrs

from rareq import Component, Random


@attrs.define
class Roulette(Component):
    """The luck of the present path.

    Attributes:
        is_stratified: If not, every game is independent. That is for a stack of copies so short
            that it may fill, since a copy's room on it depends on its siblings.
        luck: Uniform on (0, 1). The path survives games whose chances multiply to more than this.
    """

    is_stratified: bool
    luck: float = 0.0

    def begin(self, random: Random) -> None:
        """For a path that is no copy of another."""
        self.luck = random.uniform()

    def inherit(self, luck: float, index: int, copies: int, random: Random) -> None:
        """For the copy with this index, from 0, of a path that had this luck."""
        self.luck = (index + random.uniform() if index > 0 else luck) / copies

    def survives(self, chance: float, random: Random) -> bool:
        """Play one game."""
        if not self.is_stratified:
            return random.uniform() < chance
        if self.luck >= chance:
            return False
        self.luck /= chance
        return True
