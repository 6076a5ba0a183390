import math

import attrs
import numpy as np
import pytest
from own_classes import Walk
from references import tandem
from scipy import stats
from support import EXAMPLES, agrees, cli_json, codes, fake_plugin, mm1, model_file

import rareq
from rareq.statistics import choosing, diagnostics


def doubts_about(values):
    tally = sum(
        (rareq.Tally.of(np.log(part), runs=len(part)) for part in np.split(values, 16)),
        rareq.Tally(),
    )
    return {notice.code for notice in diagnostics.doubts(tally)}


def test_each_diagnostic_fires_on_its_own_fault_and_none_on_sound_runs():
    generator = np.random.default_rng(1)
    sound = generator.exponential(size=16_000)
    assert doubts_about(sound) == set()
    assert doubts_about(sound[:32]) == {"few-hits"}
    assert "dominant-runs" in doubts_about(np.append(sound[1:], 5000))
    assert "heavy-tail" in doubts_about(generator.pareto(1.3, 16_000))
    assert doubts_about(sound * np.linspace(1, 1.3, 16_000)) == {"drift"}


@pytest.mark.parametrize("shape", [0.2, 0.8])
def test_the_pareto_shape(shape):
    values = np.random.default_rng(2).pareto(1 / shape, 100_000)
    assert diagnostics.pareto_shape(
        rareq.Tally.of(np.log(values), runs=len(values))
    ) == pytest.approx(shape, abs=0.15)


@attrs.define
class Lossy(rareq.ChangeOfMeasure):
    """A good tilt whose runs look perfect, but which loses a third of the mass."""

    def begin(self, state):
        self.log_ratio = -0.4

    def tilt(self, state, source):
        return 0.5 if source else -0.5


def test_the_cross_check_catches_what_the_runs_cannot_show():
    result = rareq.estimate(tandem("e:.5 e:1", 40), method=Lossy(), runs=50_000)
    assert codes(result) == {"cross-check"}
    assert not result.trusted


def test_auto_moves_on_from_a_third_partys_wrong_method(tmp_path):
    source = """
        import attrs, rareq
        from test_trust import Lossy

        @attrs.frozen
        class Eager(rareq.Method):
            def simulation(self, model): return model.simulation(measure=Lossy())
            def offers(self, model): return [(90, self)]

        @rareq.hookimpl
        def register_methods(): return [rareq.Entry("eager", Eager)]
    """
    fake_plugin(tmp_path, "eager", source)
    path = (
        f"{tmp_path}:{__file__.rpartition('/')[0]}:{tandem.__code__.co_filename.rpartition('/')[0]}"
    )
    file = model_file(tmp_path, tandem("e:.5 e:1", 40))
    result = cli_json("estimate", file, "--disable-plugin", "exact", PYTHONPATH=path)
    assert (result["method"], result["trusted"]) == ("tail-mixture", True)
    assert [warning["code"] for warning in result["warnings"]] == ["method-changed"]


def test_no_hit_gives_an_upper_bound():
    result = rareq.estimate(tandem("e:.5 e:1", 60), method="monte-carlo", runs=1000)
    assert (result.log10_probability, result.interval[0], result.trusted) == (None, None, False)
    assert result.interval[1] == pytest.approx(math.log10(3 / 1000), abs=0.01)


def test_a_loose_error_does_not_stop_before_the_checks_pass():
    result = rareq.estimate(tandem("e:.5 e:1", 16), method="monte-carlo", relative_error=0.9)
    assert result.hits >= 50
    agrees(result, mm1(0.5, 16), at_most=0.15)


def stalling(level, length, chance, **keys):
    service = {"law": "discrete", "values": [0.3, length], "probabilities": [1 - chance, chance]}
    return tandem("e:1 d:.3", level, **keys) | {"queues": [{"service": service}]}


@pytest.mark.parametrize("method", ["tail-mixture", "static-tilt", "adaptive-splitting"])
def test_a_sampler_that_finds_one_of_two_routes_is_flagged(method):
    """At level 11 the stall gives 1.4e-9, and ordinary services 3.8e-9."""
    assert "rare-stalls" in codes(rareq.estimate(stalling(11, 50, 1e-9), method=method, runs=200))


def test_a_stall_that_outweighs_all_else_is_estimated():
    """Any stall overflows, and a cycle has 1/(1 - load) services."""
    result = rareq.estimate(stalling(20, 60, 1e-9), relative_error=0.02)
    assert result.trusted
    agrees(result, 1e-9 / 0.7)


def test_a_clearly_higher_result_outranks_a_trusted_one():
    low = rareq.estimate(tandem("e:.5 e:1", 20), method="tail-mixture")
    doubt = rareq.Notice("heavy-tail", "", distrust=True)
    for shift, trusted in ((0.01, True), (0.5, False)):
        high = attrs.evolve(low, log10_probability=low.log10_probability + shift, warnings=(doubt,))
        best, _ = choosing.best_of([choosing.Trial("any", each) for each in (high, low)])
        assert best.finding.trusted == trusted


@attrs.define
class TooFar(rareq.ChangeOfMeasure):
    def tilt(self, state, source):
        return 3.0 * source


def test_a_tilt_outside_the_domain_is_an_error():
    with pytest.raises(rareq.InputError, match="outside the domain"):
        rareq.estimate(tandem("e:1 e:2", 20), method=TooFar())


@attrs.define
class Higher(rareq.ImportanceFunction):
    def score(self, state):
        return float(state.height)


@attrs.frozen
class Typed(Walk):
    def importance_functions(self):
        return {"height": Higher()}

    def decay_rate(self):
        return 0.0

    def hazards(self):
        return rareq.Hazards(unstable="it runs away", heavy_tail="it leaps")


def test_methods_act_on_a_models_hazards():
    model = Typed(4)
    result = rareq.estimate(model, relative_error=0.1)
    assert (result.method, codes(result)) == ("monte-carlo", {"unstable", "heavy-tails"})
    assert "heavy-tail-splitting" in codes(rareq.estimate(model, method="restart", runs=100))
    with pytest.raises(rareq.InputError, match="no level is enough: it runs away"):
        rareq.size(model, 1e-6)


@pytest.mark.parametrize("runs", [40, 101, 999])
def test_few_runs_get_students_interval(runs):
    result = rareq.estimate(EXAMPLES / "markov.toml", method="tail-mixture", runs=runs)
    width = (result.log10_probability - result.interval[0]) * math.log(10) / result.relative_error
    assert width == pytest.approx(stats.t.ppf(0.975, runs - 1), rel=1e-7)
