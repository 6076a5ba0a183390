"""Lists the states that a chain can reach, breadth first, in a compiled kernel."""

import attrs
import numpy as np

from rareq import (
    GOAL,
    RUNNING,
    Array,
    Component,
    Inapplicable,
    InputError,
    MarkovForm,
    MarkovTransition,
    Pilot,
    Simulation,
    State,
    constant,
)
from rareq_plugins import is_built_in

TO_GOAL = -1
"""The target of a move that reaches the goal."""
TO_FAILURE = -2
"""The target of a move after which the goal can no longer be reached."""
_COUNT = 0
"""The entry of `report` with the number of states. It stays 0 if the search was cut short."""
_WIDEST = 1
"""The entry of `report` with the most states at one distance from the start."""
_DIFFERED = 2
"""The entry of `report` that is set if a state gave other moves on its second visit."""
_COMPARED_STATES = 100
"""At most so many states are listed again in Python, which is too slow to list them all."""
_FIRST_ROOM = 20_000
"""The states that a search first has room for, if the model gives no count: cheap to throw away."""
_ROOM_GROWTH = 4
"""A search that overflows starts again with this multiple of room, so that restarts cost little."""
_LARGEST_HASHED = 1e9
"""A larger entry is left out of a state's hash, whose fractional digits it would swamp."""


@attrs.frozen
class Graph:
    """The reachable states of a Markov chain, and the moves between them. State 0 is the start.

    Attributes:
        rates: `rates[i, m]` is the rate of move m in state i.
        targets: Where each move leads: a state's number, `TO_GOAL` or `TO_FAILURE`.
        widest: The most states at one distance from the start, which governs the cost of a solve.
        rows: Each state, as `State.save` writes it.
    """

    rates: Array
    targets: Array
    widest: int
    rows: Array


@attrs.define
class _Explorer(Component):
    """The kernel of the search. It fills `rows`, `rates` and `targets`, as `Graph` holds them.

    Attributes:
        state: A state to work in.
        transition: The chain's dynamics.
        salts: A random coefficient for each entry of a saved state, to hash it with.
        slots: A hash table of state numbers, with linear probing; -1 where it is empty.
        report: The outcome, at `_COUNT`, `_WIDEST` and `_DIFFERED`.
        rechecks: Whether to visit each state twice, as is done for a user's own transition.
    """

    state: State
    transition: MarkovTransition
    rows: Array
    salts: Array
    slots: Array
    rates: Array
    targets: Array
    report: Array
    rechecks: bool

    def run(self) -> None:
        """List the moves. With `rechecks`, list them again backwards: they must be the same."""
        self.state.save(self.rows[0])
        self._find(0)
        count, visits, layer_end = 1, 0, 1
        while visits < count * (1 + self.rechecks):
            again = visits >= count
            count = self._expand(2 * count - 1 - visits if again else visits, count, again)
            if count == len(self.rows) or self.report[_DIFFERED]:
                return
            visits += 1
            if visits == layer_end:
                self.report[_WIDEST] = max(self.report[_WIDEST], count - visits)
                layer_end = count
        self.report[_COUNT] = count

    def _expand(self, index: int, count: int, again: bool) -> int:
        """Record the moves of one state, and return the number of states now known."""
        state = self.state
        state.restore(self.rows[index])
        rates = self.transition.rates(state)
        if len(rates) != self.rates.shape[1]:
            raise InputError("`rates` must give the same number of moves in every state")
        for move in range(len(rates)):
            self.report[_DIFFERED] |= again and abs(self.rates[index, move] - rates[move]) > 0.0
            self.rates[index, move] = rates[move]
        for move in range(len(rates)):
            target = index
            if self.rates[index, move] > 0.0:
                state.restore(self.rows[index])
                self.transition.move(state, move)
                status = state.status()
                target = TO_GOAL if status == GOAL else TO_FAILURE
                if status == RUNNING:
                    state.save(self.rows[count])
                    target = self._find(count)
                    count += target == count
                    if count == len(self.rows):
                        return count
            self.report[_DIFFERED] |= again and self.targets[index, move] != target
            self.targets[index, move] = target
        return count

    def _find(self, new: int) -> int:
        """The number of the state in row `new`, which is `new` if it was never seen before."""
        rows, mixed = self.rows, 0.0
        for k in range(len(self.salts)):
            mixed += self.salts[k] * rows[new, k] if abs(rows[new, k]) < _LARGEST_HASHED else 0.0
        slot = int((mixed - np.floor(mixed)) * (len(self.slots) - 1))
        while self.slots[slot] >= 0:
            same = True
            for k in range(len(self.salts)):
                same = same and rows[self.slots[slot], k] == rows[new, k]
            if same:
                return int(self.slots[slot])
            slot = (slot + 1) % len(self.slots)
        self.slots[slot] = new
        return new


def explore(form: MarkovForm, most_states: int, pilot: Pilot) -> Graph | None:
    """The chain's graph, or None if it has more than `most_states` states."""
    width, moves = form.state.width(), len(form.transition.rates(form.state))
    salts = constant(np.random.default_rng(0).random(width))
    room = min(form.states or _FIRST_ROOM, most_states)
    while True:
        explorer = _Explorer(
            form.state,
            form.transition,
            np.zeros((room + 1, width)),
            salts,
            np.full(3 * room + 3, -1, np.int32),
            np.zeros((room, moves)),
            np.zeros((room, moves), np.int32),
            np.zeros(3, np.int64),
            not is_built_in(type(form.transition)),
        )
        explorer = pilot.execute(explorer)
        count, widest, differed = explorer.report.tolist()
        if differed:
            raise InputError(
                f"{type(form.transition).__name__} gave one state two sets of moves, so something "
                "outside the State changes along a path. Move it into the State"
            )
        if count and explorer.rechecks:
            _compare_with_python(form, explorer, count)
        if count:
            return Graph(
                explorer.rates[:count], explorer.targets[:count], widest, explorer.rows[:count]
            )
        if room >= most_states:
            return None
        room = min(_ROOM_GROWTH * room, most_states)


def _compare_with_python(form: MarkovForm, explorer: _Explorer, count: int) -> None:
    """List the moves of some states again, from the nearest to the furthest, in plain Python."""
    path = Simulation(form.state, form.transition).path()
    state, transition, row = path.state, path.transition, np.zeros(form.state.width())
    for index in np.unique(np.geomspace(1, count, _COMPARED_STATES).astype(int) - 1):
        state.restore(explorer.rows[index])
        same = np.allclose(np.array(transition.rates(state), float), explorer.rates[index], 1e-9, 0)
        for move in np.flatnonzero(explorer.rates[index] > 0).tolist():
            state.restore(explorer.rows[index])
            transition.move(state, move)
            state.save(row)
            target, status = explorer.targets[index, move], state.status()
            if status == RUNNING:
                same = same and target >= 0 and np.allclose(row, explorer.rows[target], 1e-9, 0)
            else:
                same = same and target == (TO_GOAL if status == GOAL else TO_FAILURE)
        if not same:
            raise Inapplicable(
                f"compiled, {type(transition).__name__} does not move as it does in Python; "
                "write it more plainly, or use --interpret"
            )
