"""Guided splitting, against exact values and plain Monte Carlo."""

import math

import attrs
import numpy as np
import pytest
import references as known
from guided import Script
from references import network, station, tandem
from support import agrees, codes, exact, mm1

import rareq
from rareq_plugins.methods.guided import GuidedSplitting
from rareq_plugins.methods.guided.tables import MASS

GUIDED = "guided-splitting"
tandems, networks = map(pytest.mark.xdist_group, ("guided tandems", "networks"))


def is_right(result, truth, own_error=0.0):
    assert (result.method, result.trusted) == (GUIDED, True)
    agrees(result, truth, own_error, at_most=0.05)


@tandems
@pytest.mark.parametrize("row", known.STALLS, ids=str)
def test_stalls_and_heavy_tails(row):
    is_right(rareq.estimate(row.model(), method=GUIDED, relative_error=0.03), row.probability)


@tandems
@pytest.mark.parametrize("row", known.GUIDED[1:3], ids=lambda row: row[0])
def test_auto_takes_it_for_a_heavy_tail(row):
    is_right(rareq.estimate(row[1], relative_error=0.03), row[2])


@tandems
def test_auto_finds_both_routes_where_a_tilt_finds_one():
    row = known.STALLS[3]
    assert "rare-stalls" in codes(rareq.estimate(row.model(), method="tail-mixture", runs=200))
    is_right(rareq.estimate(row.model(), relative_error=0.03), row.probability)


@tandems
def test_a_resume_learns_the_same_guide(tmp_path):
    model, settings = known.STALLS[1].model(), {"method": GUIDED, "checkpoint": tmp_path / "saved"}
    whole = rareq.estimate(model, method=GUIDED, runs=30_000, workers=1)
    rareq.estimate(model, runs=10_000, workers=2, **settings)
    resumed = rareq.estimate(model, runs=30_000, workers=2, **settings)
    assert (resumed.log10_probability, resumed.events) == (whole.log10_probability, whole.events)


@tandems
def test_bins_whose_mass_the_pilot_missed_do_not_hold_up_a_run():
    model = rareq.load_model(tandem("e:.5 e:1", 30))
    method = GuidedSplitting().tuned(model, rareq.Pilot())
    usual = rareq.estimate(model, method=method, relative_error=0.03)
    masses = method._learner(model).guide.bins[:, MASS]
    masses[np.argsort(masses)[-3:]] *= 1e-20
    misled = rareq.estimate(model, method=method, relative_error=0.03, max_seconds=60)
    assert usual.events < misled.events < 100 * usual.events
    is_right(misled, mm1(0.5, 30))


def test_a_pilot_that_never_reaches_the_level_says_so():
    short = GuidedSplitting(stages=1)
    result = rareq.estimate(tandem("e:.1 e:.9", 200), method=short, runs=50)
    assert "pilot-missed" in codes(result)
    assert not result.trusted


@networks
def test_a_loss_with_lognormal_service():
    _, model, truth = known.GUIDED[4]
    is_right(rareq.estimate(model, relative_error=0.04), truth)


@networks
def test_a_response_with_retries_against_plain_monte_carlo():
    model = network("e:.5", station("l:.7:1", next={"1": 0.3}), measure="response", deadline=45)
    plain = rareq.estimate(model, method="monte-carlo", relative_error=0.02)
    result = rareq.estimate(model, method=GUIDED, relative_error=0.04)
    is_right(result, plain.probability, plain.relative_error)


@networks
def test_a_patience_that_is_very_seldom_short():
    model = network("e:.5", station("e:1", patience="e:1e-9"), measure="loss", level=60)
    is_right(rareq.estimate(model, method=GUIDED, runs=1200), 1e-9)  # the mean wait is 1


@networks
def test_a_steep_tilt_leaves_room_for_ordinary_draws():
    """A loss needs one short patience, but the others who wait may have any."""
    model, truth = known.NETWORKS[4]
    untimed = {"max_seconds": 600}  # or the machine's speed would decide the pilot's stages
    is_right(rareq.estimate(model, method=GUIDED, relative_error=0.04, seed=3, **untimed), truth)


@networks
@pytest.mark.parametrize("law", ["l:1:1", "d:1"])
def test_a_crowd_of_servers_with_a_line_is_not_trusted(law):
    model = known.NETWORKS[3][0] | {"queues": [station(law, 170)], "level": 175}
    result = rareq.estimate(model, method=GuidedSplitting(stages=2), runs=2)
    assert "weak-guide" in codes(result)
    assert not result.trusted


def test_a_script_with_only_a_state_and_a_transition():
    is_right(rareq.estimate(Script(20), relative_error=0.03), 5.95112e-12)


def test_the_slow_down_network():
    model = known.SLOWDOWN[1][0]
    is_right(rareq.estimate(model, method=GUIDED, relative_error=0.03), exact(model))


@attrs.define
class Lomax(rareq.Law):
    """It knows nothing of depths."""

    def draw(self, tilt, random):
        return 2 * ((1 - random.uniform()) ** (-1 / 3) - 1)

    def log_mgf(self, tilt):
        return math.inf if tilt > 0 else 0.0

    def expectation(self):
        return 1.0


@attrs.define
class Line(rareq.State):
    level: int
    jobs: int = 1
    left: float = -1.0

    def status(self):
        if self.jobs >= self.level:
            return rareq.GOAL
        return rareq.RUNNING if self.jobs else rareq.FAILED


@attrs.define
class Serving(rareq.Transition):
    service: rareq.Law
    stalls: bool

    def step(self, state, measure, random):
        if state.left < 0 and self.stalls:
            state.left = 60.0 if random.uniform() < 1e-8 else random.exponential()
        elif state.left < 0:
            state.left = measure.draw(state, 0, self.service, random)
        gap = random.exponential() / 0.7
        state.jobs += 1 if gap < state.left else -1
        state.left = state.left - gap if gap < state.left else -1.0


@attrs.frozen
class Desk(rareq.Model):
    stalls: bool

    def initial_state(self):
        return Line(self.level)

    def transition(self):
        return Serving(Lomax(), self.stalls)


@pytest.mark.xdist_group("desk")
@pytest.mark.parametrize(
    ("model", "truth"), [(Desk(1000, False), 9.37986e-9), (Desk(60, True), 1.70347e-9)], ids=repr
)
def test_rare_draws_that_only_the_users_code_knows_of(model, truth):
    is_right(rareq.estimate(model, relative_error=0.03), truth)


@attrs.define
class Buffer(rareq.SteadyState):
    jobs: int = 0
    broken: bool = False

    def height(self):
        return self.jobs


@attrs.define
class Breaking(rareq.Transition):
    room: int

    def step(self, state, measure, random):
        rates = (0.5, 0.0, 0.02) if state.broken else (0.5, 1.0, 1e-9)
        move = measure.choose(state, rates, random)
        state.exposure += move == 0
        state.earned += move == 0 and state.jobs == self.room
        state.jobs = min(max(state.jobs + (move == 0) - (move == 1), 0), self.room)
        state.broken = state.broken != (move == 2)


@attrs.frozen
class Fragile(rareq.Model):
    def initial_state(self):
        return Buffer()

    def transition(self):
        return Breaking(self.level)


def test_a_rare_breakdown_that_the_height_does_not_show():
    room, states = 60, [(jobs, broken) for broken in (0, 1) for jobs in range(61)]
    rates = np.zeros((122, 122))
    for at, (jobs, broken) in enumerate(states):
        rates[at, at + (jobs < room)] += 0.5
        rates[at, at - (jobs > 0)] += 1.0 - broken
        rates[at, states.index((jobs, 1 - broken))] += 0.02 if broken else 1e-9
    balance = (rates - np.diag(rates.sum(axis=1))).T
    shares = np.append(1.0, np.linalg.solve(balance[1:, 1:], -balance[1:, 0]))
    truth = (shares[room] + shares[-1]) / shares.sum()
    is_right(rareq.estimate(Fragile(room), relative_error=0.03), truth)


@attrs.define
class Rungs(rareq.State):
    level: int
    height: int = 1

    def status(self):
        if self.height >= self.level:
            return rareq.GOAL
        return rareq.RUNNING if self.height else rareq.FAILED


@attrs.define
class Climbing(rareq.Transition):
    """A walk that may also leap to the goal, in one of several ways."""

    way: int
    up: float

    def step(self, state, measure, random):
        point = random.uniform()
        leaps = self.way == 1 and random.uniform() < 3e-5 and random.uniform() < 3e-5
        if point < self.up:
            state.height += 1
        elif leaps or (self.way == 2 and point < self.up + 1e-9):
            state.height = state.level
        else:
            state.height -= 1


@attrs.frozen
class Ladder(rareq.Model):
    way: int
    up: float

    def initial_state(self):
        return Rungs(self.level)

    def transition(self):
        return Climbing(self.way, self.up)


@pytest.mark.xdist_group("ladder")
@pytest.mark.parametrize(
    ("model", "truth"),
    [
        (Ladder(4, 0, 1e-4), mm1(1e-4 / (1 - 1e-4), 4)),
        (Ladder(30, 1, 0.25), 1.5 * 9e-10),  # a cycle has 1.5 steps down
    ],
    ids=repr,
)
def test_several_rare_draws_in_a_row_or_in_one_step(model, truth):
    is_right(rareq.estimate(model, relative_error=0.03), truth)


@pytest.mark.xdist_group("ladder")
def test_a_rare_branch_in_the_middle_of_a_uniform_is_pointed_out():
    result = rareq.estimate(Ladder(30, 2, 0.25), relative_error=0.1)
    assert "hidden-branch" in codes(result)
    assert not result.trusted
