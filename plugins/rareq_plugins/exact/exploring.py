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

TO_GOAL, TO_FAILURE = -1, -2
_COMPARED = 100


@attrs.frozen
class Graph:
    """Move m of state i has `rates[i, m]` and leads to `targets[i, m]`. State 0 is the start."""

    rates: Array
    targets: Array
    widest: int
    """The most states at one distance from the start, which governs the cost of a solve."""
    rows: Array
    """Each state, as it is saved."""


@attrs.define
class _Explorer(Component):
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
            if count == len(self.rows) or self.report[2]:
                return
            visits += 1
            if visits == layer_end:
                self.report[1] = max(self.report[1], count - visits)
                layer_end = count
        self.report[0] = count

    def _expand(self, index: int, count: int, again: bool) -> int:
        """Record the moves of one state, and return the number of states now known."""
        state = self.state
        state.restore(self.rows[index])
        rates = self.transition.rates(state)
        if len(rates) != self.rates.shape[1]:
            raise InputError("`rates` must give the same number of moves in every state")
        for move in range(len(rates)):
            self.report[2] |= again and abs(self.rates[index, move] - rates[move]) > 0.0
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
            self.report[2] |= again and self.targets[index, move] != target
            self.targets[index, move] = target
        return count

    def _find(self, new: int) -> int:
        """The number of the state in row `new`, which is `new` if it was never seen before."""
        rows, mixed = self.rows, 0.0
        for k in range(len(self.salts)):
            mixed += self.salts[k] * rows[new, k] if abs(rows[new, k]) < 1e9 else 0.0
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
    room = min(form.states or 20_000, most_states)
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
            not type(form.transition).__module__.startswith("rareq_plugins."),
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
        room = min(4 * room, most_states)


def _compare_with_python(form: MarkovForm, explorer: _Explorer, count: int) -> None:
    """List the moves of some states again, from the nearest to the furthest, in plain Python."""
    path = Simulation(form.state, form.transition).path()
    state, transition, row = path.state, path.transition, np.zeros(form.state.width())
    for index in np.unique(np.geomspace(1, count, _COMPARED).astype(int) - 1):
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
