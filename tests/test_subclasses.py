"""A subclass with other dynamics never gets its parent's answer."""

import attrs
import pytest
from support import EXAMPLES, agrees, exact, mm1

import rareq
from rareq_plugins.laws import Exponential, Hyperexponential
from rareq_plugins.laws.arrivals import Modulated
from rareq_plugins.models.slowdown import Slowdown
from rareq_plugins.network import Network, Station
from rareq_plugins.tandem import Queue, Tandem

GENERAL = {"auto", "monte-carlo", "guided-splitting", "restart", "splitting", "adaptive-splitting"}
GENERAL |= {"cross-entropy", "fixed-effort"}
GAPS, SLOW, FAST = Exponential(rate=1.0), Exponential(rate=1.5), Exponential(rate=2.0)


@attrs.frozen(slots=False)
class Faster(Tandem):
    def transition(self):
        return Tandem(self.level, self.arrivals, (Queue(FAST),)).transition()


class FasterService:
    """A mixin, which changes a helper and leaves `transition` alone."""

    def source_laws(self):
        return [self.arrivals, FAST, FAST, FAST]


class MixedIn(FasterService, Network):
    pass


class Busier(Network):
    """Its arrivals come at another rate than that by which the parent turns time into a share."""

    def source_laws(self):
        return [Exponential(rate=0.75), *Network.source_laws(self)[1:]]


def applying(model):
    return {each["name"] for each in rareq.list_available(model)["methods"] if each["applies"]}


def test_a_tandem_with_another_transition():
    model = Faster(30, GAPS, (Queue(SLOW),))
    assert applying(model) == GENERAL
    assert model.decay_rate() is None
    result = rareq.estimate(model, relative_error=0.03)
    assert result.trusted
    agrees(result, mm1(0.5, 30))


def test_splitting_runs_the_subclass_and_no_markov_form():
    agrees(rareq.estimate(Faster(12, GAPS, (Queue(SLOW),)), method="restart"), mm1(0.5, 12))


@pytest.mark.parametrize("kind", [MixedIn, Busier])
@pytest.mark.parametrize(
    "question", [{"measure": "stationary", "level": 8}, {"measure": "wait", "deadline": 4.0}]
)
def test_a_network_with_another_helper(kind, question):
    model = kind(arrivals=GAPS, queues=(Station(SLOW),), **question)
    assert applying(model) == GENERAL
    gaps, service = (GAPS, FAST) if kind is MixedIn else (Exponential(rate=0.75), SLOW)
    truth = exact(Network(arrivals=gaps, queues=(Station(service),), **question))
    agrees(rareq.estimate(model, relative_error=0.03), truth)


def test_a_method_that_is_set_after_the_class_was_made():
    class Patched(Network):
        pass

    Patched.source_laws = FasterService.source_laws
    model = Patched(arrivals=GAPS, queues=(Station(SLOW),), measure="wait", deadline=4.0)
    assert applying(model) == GENERAL


def test_a_subclass_whose_lines_are_far_longer_than_its_parents():
    stalling = Hyperexponential((0.99, 0.01), (10.0, 1 / 50))

    class Stalling(Network):
        def source_laws(self):
            return [self.arrivals, stalling, stalling, stalling]

    question = {"arrivals": GAPS, "measure": "wait", "deadline": 0.0}
    model = Stalling(queues=(Station(Exponential(10.0)),), **question)
    agrees(rareq.estimate(model, method="monte-carlo"), stalling.expectation())


def test_a_slowdown_with_another_transition():
    class Other(Slowdown):
        def transition(self):
            return attrs.evolve(Slowdown.transition(self))

    parent = rareq.load_model(EXAMPLES / "slowdown.toml")
    assert applying(Other(**attrs.asdict(parent))) <= GENERAL | {"exact", "failure-biasing"}


def test_a_subclass_that_only_adds_abilities_or_keys_keeps_its_theory():
    @attrs.frozen(slots=False)
    class Named(Tandem):
        name: str = "mine"
        watch: int | None = None

        def question(self):
            return self.name

    model = Named(12, GAPS, (Queue(FAST),))
    assert applying(model) == applying(Tandem(12, GAPS, (Queue(FAST),)))
    assert exact(model) == pytest.approx(mm1(0.5, 12))


def test_theory_that_is_defined_again_holds_until_the_next_change():
    class Solved(Faster):
        def decay_rate(self):
            return 0.69

    class Changed(Solved):
        def initial_state(self):
            return Solved.initial_state(self)

    rates = [kind(5, GAPS, (Queue(SLOW),)).decay_rate() for kind in (Solved, Changed)]
    assert rates == [0.69, None]


@pytest.mark.parametrize(("parent", "method"), [(Exponential, "draw"), (Modulated, "step")])
def test_a_draw_that_no_kernel_would_run_is_refused(parent, method):
    with pytest.raises(rareq.InputError, match=f"overrides {method}"):
        type("Mine", (parent,), {method: lambda *_: 1.0})
