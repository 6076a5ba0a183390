"""Cross-entropy, fixed effort and failure biasing against exact values; sources; peak particles."""

import collections
import math
import runpy

import attrs
import numpy as np
import pytest
from references import tandem
from support import EXAMPLES, agrees, cli, cli_json, codes, exact
from walks import Given

import rareq
from rareq_plugins.chain import GeneralChain
from rareq_plugins.laws import Exponential, Uniform
from rareq_plugins.methods.splitting.census import Census
from rareq_plugins.queues.examples import with_feedback

RUNS = {"cross-entropy": 20_000, "fixed-effort": 600, "failure-biasing": 400_000}
MODELS = {
    "a tandem": tandem("e:1 e:8 e:3", 5),
    "a network": with_feedback() | {"level": 6, "measure": "cycle"},
    "a user's model": Given(10),
}


@pytest.mark.parametrize("method", RUNS)
@pytest.mark.parametrize("model", MODELS)
def test_each_is_right_or_not_trusted_on_twenty_seeds(model, method):
    """On queues in series, the variance of failure biasing is infinite, so it is never trusted."""
    truth, settings = exact(MODELS[model]), {"method": method, "runs": RUNS[method]}
    results = [rareq.estimate(MODELS[model], seed=seed, **settings) for seed in range(20)]
    for result in (trusted := [result for result in results if result.trusted]):
        agrees(result, truth, at_most=0.05)
    assert np.mean([result.probability for result in results]) == pytest.approx(truth, rel=0.1)
    assert len(trusted) >= 15 or (method == "failure-biasing" and model != "a user's model")


def test_cross_entropy_finds_the_classical_tilt_of_one_queue():
    result = rareq.estimate(tandem("e:1 e:2", 100), method="cross-entropy", relative_error=0.03)
    agrees(result, 1 / (2**100 - 1))
    assert result.options["tilts"] == pytest.approx([-1, 1], abs=0.06)


def test_fixed_effort_for_a_long_run_share():
    model = with_feedback() | {"level": 12, "measure": "loss"}
    result = rareq.estimate(model, method="fixed-effort", relative_error=0.05)
    agrees(result, exact(model), at_most=0.05)


@attrs.define
class Down(rareq.State):
    disks: int = 1

    def status(self):
        return rareq.GOAL if self.disks == 4 else rareq.RUNNING if self.disks else rareq.FAILED


@attrs.define
class Disks(rareq.MarkovTransition):
    rate: float

    def rates(self, state):
        return 1.0, (4 - state.disks) * self.rate

    def move(self, state, move):
        state.disks += 2 * move - 1


@attrs.frozen
class Array(rareq.ModelWithoutLevel):
    rate: float

    def initial_state(self):
        return Down()

    def transition(self):
        return Disks(self.rate)


def test_failure_biasing_has_a_bounded_relative_error():
    for rate in (1e-3, 1e-9):
        result = rareq.estimate(Array(rate), method="failure-biasing")
        agrees(result, exact(Array(rate)))
        assert (result.trusted, result.options["failures"]) == (True, [1])
        assert result.relative_variance == pytest.approx(7, rel=0.1)  # one path in 8 carries it


def test_failure_biasing_refuses_times_that_are_not_exponential():
    with pytest.raises(rareq.Inapplicable, match="only picks moves by their rates"):
        rareq.estimate(tandem("e:1 u:0:1", 9), method="failure-biasing")


@attrs.define
class Doubled(rareq.Estimator):
    def replicate(self, path):
        while path.step() == rareq.RUNNING:
            pass
        is_rare = path.state.status() == rareq.GOAL and path.state.level > 8
        return path.log_weight() + is_rare * math.log(2) if path.state.n > 0 else -math.inf


@attrs.frozen
class TooHigh(rareq.Method):
    needs_confirming = True

    def simulation(self, model):
        return model.simulation(estimator=Doubled())


def test_a_result_that_needs_confirming_is_not_trusted_without_it(monkeypatch):
    assert rareq.estimate(Given(8), method=TooHigh(), relative_error=0.05).trusted
    assert "unconfirmed" in codes(rareq.estimate(Given(16), method=TooHigh(), relative_error=0.1))
    monkeypatch.setenv("RAREQ_DISABLE_PLUGINS", "exact,guided-splitting,splitting,monte-carlo")
    alone = rareq.estimate(Given(40), method="cross-entropy", relative_error=0.05)
    assert (codes(alone), alone.trusted) == ({"unconfirmed"}, False)


def test_the_peak_of_particles_is_about_that_of_the_thesis():
    """Table 7.1 of Buijsrogge (2019) has 159 at level 20, and 1,713 at level 60."""
    options = {"importance": "w0-minus-w"}
    for level, published in ((20, 159), (60, 1713)):
        model = tandem("d:1.1 u:0:2", level)
        result = rareq.estimate(model, method="splitting", options=options, runs=100_000)
        assert published / 2 < result.figures["peak_particles"] < published * 2
        assert "particles at once" in str(result)


@pytest.mark.parametrize("longest", [50, 8191, 8192, 70_000])
def test_a_census_against_a_count_at_every_step(longest):
    generator, census, alive = np.random.default_rng(1), Census(), collections.Counter()
    for born, ended in np.sort(generator.integers(0, longest + 1, (60, 2))).tolist():
        census.note(born, ended)
        alive.update(range(born, ended))
    stride = 2**census.stride
    census.close()
    assert census.peak[0] == max(count for step, count in alive.items() if step % stride == 0)
    assert stride <= 1 + longest // 4000
    assert not census.changes.any()


@attrs.define
class TwoLaws(rareq.Transition):
    gap: rareq.Law
    repairs: tuple[rareq.Law, ...]

    def step(self, state, measure, random):
        measure.draw(state, 0, self.gap, random)
        if measure.choose_among(state, 2, (1.0, 1e-12), random):
            measure.draw(state, 1, self.repairs[1], random)


@attrs.frozen
class WithAKey(Given):
    sources: int = 5


def test_a_users_model_lists_its_sources_even_behind_a_rare_move():
    dynamics = TwoLaws(Exponential(2), (Uniform(0, 1), Uniform(0, 6)))
    for sources in (Given(3, dynamics).sources(), rareq.list_sources(WithAKey(3, dynamics))):
        found = [(own.number, own.name, own.law and own.law.expectation()) for own in sources]
        assert found == [
            (0, "gap", 0.5),
            (1, "repairs[1]", 3),
            (2, "move 0", None),
            (3, "move 1", None),
        ]


@pytest.mark.parametrize("file", sorted(EXAMPLES.glob("*.toml")), ids=lambda file: file.stem)
def test_every_built_in_model_lists_what_its_paths_draw(file):
    model = rareq.load_model(file)
    seen = {source.number for source in rareq.Sourced.sources(model)}
    assert set() < seen <= {source.number for source in model.sources()}


def test_list_shows_the_sources():
    assert cli_json("list", EXAMPLES / "markov.toml")["sources"][0]["law"] == "exponential"
    assert (
        "1  service at 1: uniform from 0.1 to 0.7; mean 0.4"
        in cli("list", EXAMPLES / "tandem.toml").stdout
    )


def pulled(x):
    return -x[0] + 0.5 * x[1], -2 * x[1]


def test_a_chain_of_plain_functions_is_the_linear_chain():
    keys = {"drift": [[-1, 0.5], [0, -2]], "noise": [[4, 0], [0, 4]], "radius": 2, "horizon": 3}
    linear = rareq.estimate({"model": "chain", "level": 6} | keys, method="monte-carlo")
    own = GeneralChain(
        6, 3, start=[0, 0], drift=pulled, spread=2, outside=lambda x: x[0] ** 2 + x[1] ** 2 >= 4
    )
    result = rareq.estimate(own, method="monte-carlo", seed=2)
    agrees(result, linear.probability, linear.relative_error)
    assert not result.warnings


def test_a_chain_with_a_noise_of_its_own_resumes_and_notices_an_edit(tmp_path):
    def walk(spread):
        keys = {"drift": lambda x: 0.0, "outside": lambda x: x > 2.8, "spread": lambda x: spread}
        return GeneralChain(1, 3, start=0, noise=Uniform(0, 1), **keys)

    settings = {"relative_error": 0.03, "checkpoint": tmp_path / "saved.json"}
    result = rareq.estimate(walk(1.0), **settings)
    agrees(result, 0.2**3 / 6)
    assert rareq.estimate(walk(1.0), **settings).log10_probability == result.log10_probability
    result.save(tmp_path / "result.json")
    with pytest.raises(rareq.InputError, match=r"an edit|another"):
        rareq.estimate(walk(1.01), **settings)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"drift": 3}, "drift must be a function"),
        ({"start": [0, 0, 0], "drift": pulled}, "must give 3 numbers"),
        ({"noise": 0.5}, "must be a rareq.Law"),
        ({"outside": lambda x: None}, "outside gives None"),
    ],
)
def test_a_chain_names_what_is_wrong(keys, message):
    with pytest.raises(rareq.InputError, match=message):
        GeneralChain(5, 1, **{"start": 0, "drift": lambda x: -x, "outside": lambda x: x > 1} | keys)


def other_tools(name, level):
    file = EXAMPLES / "other_tools" / name
    if file.suffix == ".py":
        return runpy.run_path(file)[file.stem.title().replace("_", "")](level)
    model = rareq.load_model(file, level)
    if name != "second_queue_full.toml":
        return model
    return attrs.evolve(model, queues=tuple(attrs.evolve(q, capacity=level) for q in model.queues))


@pytest.mark.parametrize("is_sampled", [False, True], ids=["as it comes", "sampled"])
@pytest.mark.parametrize(
    ("name", "level", "truth"),
    [
        ("second_queue_fills.py", 8, 5.602e-6),
        ("second_queue_fills.py", 20, 2.990e-13),
        ("second_queue_full.toml", 8, 6.227e-5),
        ("second_queue_full.toml", 20, 1.464e-10),
        ("three_queues.toml", 7, 4.286e-6),
        ("sources_that_fail.py", 80, 3.721e-7),
        ("sources_that_fail.py", 160, 2.446e-13),
    ],
)
def test_the_benchmarks_of_other_tools(name, level, truth, is_sampled, tmp_path):
    """The values are from linear solves that were made apart from rareq."""
    settings = {"checkpoint": tmp_path / "saved.json", "max_seconds": 60} if is_sampled else {}
    result = rareq.estimate(other_tools(name, level), relative_error=0.05, **settings)
    assert result.trusted
    agrees(result, truth, own_error=1e-4, at_most=0.05)
