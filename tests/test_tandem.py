import math

import pytest
import references as known
from references import tandem
from support import agrees, codes, exact, gi_m_1_sigma, mm1

import rareq


def test_plain_monte_carlo_against_the_closed_form():
    agrees(rareq.estimate(tandem("e:.6 e:1", 8), method="monte-carlo"), mm1(0.6, 8))


@pytest.mark.parametrize("unit", [1, 0.1])
def test_a_departure_goes_before_an_arrival(unit):
    """With gaps of 3, a service of 3 never meets the next customer, and one of 4 always does."""
    service = {"law": "discrete", "values": [2 * unit, 3 * unit], "probabilities": [0.75, 0.25]}
    model = tandem(f"d:{0.3 if unit < 1 else 3} d:{unit}", 2)
    model["queues"].append({"service": service})
    agrees(rareq.estimate(model, method="monte-carlo"), 0.25)


def test_a_start_at_the_level_gives_one():
    assert rareq.estimate(tandem("e:1 e:2 e:3", 5, start=[2, 3])).probability == 1


def test_an_unstable_tandem_is_refused_by_tilts_and_simulated_by_auto():
    model = tandem("e:1 e:4 e:.5", 12)
    with pytest.raises(rareq.Inapplicable, match="queue 2 is unstable: its load is 2"):
        rareq.estimate(model, method="tail-mixture")
    result = rareq.estimate(model)
    assert result.method == "monte-carlo"
    assert "unstable" in codes(result)
    agrees(result, exact(model))


@pytest.mark.parametrize("laws", ["d:1 u:0:1", "d:1 d:.6 d:.6"])
def test_a_tandem_that_cannot_overflow_says_so(laws):
    result = rareq.estimate(tandem(laws, 10))
    assert result.log10_probability is None
    assert "cannot-overflow" in codes(result)


def test_a_tandem_that_never_empties_overflows_surely():
    result = rareq.estimate(tandem("d:1 u:.5:1.2 d:.6", 500))
    assert (result.probability, codes(result)) == (1, {"never-empties"})


def product_form_tail(first, second, level):
    return ((1 - second) * first ** (level + 1) - (1 - first) * second ** (level + 1)) / (
        first - second
    )


@pytest.mark.parametrize(
    ("keys", "truth"),
    [
        ({"measure": "stationary"}, product_form_tail(0.4, 0.5, 45)),
        ({"measure": "arrival"}, product_form_tail(0.4, 0.5, 44)),
        ({"measure": "stationary", "watch": 1}, 0.4**45),
        ({"measure": "arrival", "watch": 1}, 0.4**44),
        ({"measure": "stationary", "watch": 2}, 0.5**45),
    ],
)
def test_steady_state_against_the_product_form(keys, truth):
    result = rareq.estimate(tandem("e:1 e:2.5 e:2", 45, **keys), relative_error=0.02)
    assert truth < 1e-12
    agrees(result, truth)


@pytest.mark.parametrize(("measure", "factor"), [("arrival", 1), ("stationary", 1 / 1.5)])
@pytest.mark.parametrize("level", [1, 40])
def test_steady_state_against_gi_m_1(measure, factor, level):
    sigma = gi_m_1_sigma(lambda s: math.exp(-s), 1.5)
    agrees(
        rareq.estimate(tandem("d:1 e:1.5", level, measure=measure)), factor * sigma ** (level - 1)
    )


def test_the_mean_time_to_overflow_against_the_birth_death_formula():
    result = rareq.estimate(tandem("e:1 e:2", 6))
    truth = sum(2 ** (n + 1) - 1 for n in range(1, 6))
    error = result.figures["mean_cycle_time_relative_error"]
    assert error < 0.01
    assert 10 ** result.figures["log10_mean_time_to_overflow"] == pytest.approx(
        truth, rel=4 * error
    )


def sized(*sizes, level):
    model = tandem("e:1 e:2 e:3", level)
    for queue, size in zip(model["queues"], sizes, strict=True):
        queue["size"] = size
    return model


def test_equal_sizes_only_rescale_the_level():
    assert exact(sized(0.1, 0.1, level=2)) == pytest.approx(exact(tandem("e:1 e:2 e:3", 20)))


def test_unequal_sizes_by_simulation_against_exact():
    model = sized(1, 2.5, level=25)
    agrees(rareq.estimate(model, method="restart", relative_error=0.03), exact(model))


@pytest.mark.parametrize(
    ("table", "thetas"),
    [
        (4, [0.6073, 0.6073]), (5, [0.6073, 2.5215]), (6, [2.5215, 0.6073]),
        (7, [0.2690, 0.2690]), (8, [0.2690, 0.8966]), (9, [0.8966, 0.2690]),
    ],
)  # fmt: skip
def test_thetas_as_in_the_captions(table, thetas):
    figures = rareq.analyze(known.TABLES[table][0].model()).figures
    assert figures["thetas"] == pytest.approx(thetas, abs=5e-5)
    assert figures["bottlenecks"] == [j for j in (1, 2) if thetas[j - 1] == min(thetas)]


def test_the_two_bottlenecks_can_differ_and_a_theta_can_be_infinite():
    figures = rareq.analyze(tandem("d:1 d:.9 e:2", 50)).figures
    assert (figures["thetas"][0], figures["bottlenecks"], figures["load_bottlenecks"]) == (
        None,
        [2],
        [1],
    )


def test_a_theta_at_the_edge_of_the_domain():
    """The inverse Gaussian's generating function is finite up to 1/(2·mu²), and not beyond."""
    model = tandem("d:20 e:1", 50)
    model["queues"] = [{"service": {"law": "scipy", "name": "invgauss", "mu": 1}}]
    figures = rareq.analyze(model).figures
    assert figures["thetas"] == pytest.approx([0.5], rel=1e-4)
    assert figures["thetas_at_edge"] == [1]


@pytest.mark.parametrize(
    ("laws", "conditions"),
    [
        ("e:.04 e:.6 e:.36", {"Theorem 4.12": False}),
        ("e:.1 e:.7 e:.2", {"Theorem 4.12": True}),
        ("u:0:2 e:3 e:5.5", {"Theorem 4.13": False}),
        ("e:.1 e:.15 e:.75", {"Theorem 4.13": True, "Proposition 4.14": True}),
        ("e:.1 e:.45 e:.45", {}),
    ],
)
def test_necessary_conditions(laws, conditions):
    assert rareq.analyze(tandem(laws, 50)).figures["static_tilt_conditions"] == conditions


@pytest.mark.parametrize("start", [(0.5, 0), (0.1, 0.5)])
def test_the_decay_rate_from_a_start_against_the_slope_of_exact(start):
    small, large = (
        tandem("e:1 e:1.5 e:4", n, start=[int(x * n) for x in start]) for n in (100, 200)
    )
    analysis = rareq.analyze(large)
    slope = math.log(exact(small) / exact(large)) / 100
    assert analysis.figures["decay_rate_from_start"] == pytest.approx(slope, abs=0.005)
    assert "conjecture" in str(analysis)


def test_the_conjecture_for_sizes_lies_within_its_bounds_and_on_the_slope():
    figures = rareq.analyze(sized(1, 2.5, level=100)).figures
    low, high = figures["decay_rate_bounds"]
    slope = math.log(exact(sized(1, 2.5, level=100)) / exact(sized(1, 2.5, level=200))) / 100
    assert low < figures["decay_rate_conjecture"] < high
    assert figures["decay_rate_conjecture"] == pytest.approx(slope, abs=0.005)
