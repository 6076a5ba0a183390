import math

import pytest
import references as known
from references import slowdown
from support import agrees, codes, exact

import rareq

SHIFTING, FIRST, SECOND = (0.1, 0.7, 0.15, 0.2), (0.25, 0.35, 0.28, 0.4), (0.3, 0.36, 0.35, 0.34)


@pytest.mark.parametrize(
    ("model", "truth"), [known.SLOWDOWN[i] for i in (1, 4, 7, 10, 14, 17, 19, 22)]
)
def test_miretskiy_from_every_start(model, truth):
    agrees(rareq.estimate(model, method="miretskiy", relative_error=0.03), truth)


@pytest.mark.parametrize(
    ("method", "index"), [("dupuis-leder-wang", 1), ("dupuis-leder-wang", 9), ("static-tilt", 2)]
)
def test_the_samplers_for_an_empty_start(method, index):
    model, truth = known.SLOWDOWN[index]
    agrees(rareq.estimate(model, method=method, relative_error=0.02), truth)


def test_the_papers_epsilon_sets_delta():
    result = rareq.estimate(known.SLOWDOWN[0][0], method="miretskiy", options={"epsilon": 0.01})
    assert result.options["delta"] == pytest.approx(-0.01 * math.log(0.01) / 3)
    agrees(result, known.SLOWDOWN[0][1])


@pytest.mark.parametrize(
    ("rates", "start", "regime", "region"),
    [
        (SHIFTING, (0, 0), "shifting", "B1"), (SHIFTING, (0.3, 0), "shifting", "B1"),
        (SHIFTING, (0.7, 0), "shifting", "B2"), (SHIFTING, (1.5, 0), "shifting", "B3"),
        (SHIFTING, (0.05, 0.9), "shifting", "B2"),
        (FIRST, (0, 0), "first", "C1"), (FIRST, (0, 0.5), "first", "B1"),
        (FIRST, (1.5, 0), "first", "B2"), (FIRST, (3, 0), "first", "B3"),
        ((1, 3, 2.5, 2), (0, 0), "second", "B1"), ((1, 3, 2.5, 2), (1, 0), "second", "B2"),
        ((1, 3, 2.5, 2), (4, 0), "second", "B3"),
    ],
)  # fmt: skip
def test_the_decay_rate_against_the_slope_of_exact(rates, start, regime, region):
    small, large = (
        slowdown(rates, n, start=[int(x * n) for x in start] if any(start) else [1, 0])
        for n in (100, 200)
    )
    figures = rareq.analyze(large).figures
    assert (figures["regime"], figures["region"]) == (regime, region)
    # A prefactor of level^-1.5, which a climb along an empty queue brings, adds 0.0104.
    assert figures["decay_rate"] == pytest.approx(
        math.log(exact(small) / exact(large)) / 100, abs=0.012
    )


def test_z_solves_the_papers_equation():
    figures = rareq.analyze(slowdown(SHIFTING, 50)).figures
    z = figures["z"]
    assert 2 * math.sqrt(0.1 * 0.15 * z) + 0.2 / z == pytest.approx(0.45)
    assert figures["decay_rate"] == pytest.approx(0.2 * math.log(z) + 0.8 * math.log(2))


def test_stability_is_theorem_2_2_and_allows_arrivals_faster_than_the_slowed_server():
    figures = rareq.analyze(slowdown((0.15, 0.7, 0.1, 0.2), 5)).figures
    psi, slowed, m = 3.5, 0.5, 4
    left, right = (psi**m - 1) * (1 - slowed), psi**m * (psi - 1)
    assert figures["capacity"] == pytest.approx((0.7 * left + 0.1 * right) / (left + right))
    assert figures["stable"]


def test_an_unstable_network_gets_a_warning_and_a_valid_method():
    model = slowdown((0.3, 0.7, 0.15, 0.2), 20)
    result = rareq.estimate(model)
    assert "unstable" in codes(result)
    agrees(result, exact(model))


def test_the_threshold_is_rounded_up_safely():
    assert rareq.load_model(slowdown(SHIFTING, 100, threshold=0.07)).slowing_from == 7
    assert rareq.load_model(slowdown(SHIFTING, 100, threshold=0.071)).slowing_from == 8


@pytest.mark.parametrize(
    "keys", [{"slowed_rate": 0.8}, {"threshold": 1.2}, {"second_rate": 0}, {"start": [1]}]
)
def test_bad_input_is_refused_by_name(keys):
    with pytest.raises(rareq.InputError, match=next(iter(keys))):
        rareq.load_model(slowdown(SHIFTING, 20, **keys))


def test_dupuis_leder_wang_says_why_it_does_not_apply():
    with pytest.raises(rareq.Inapplicable, match="the paper assumes"):
        rareq.estimate(slowdown(SECOND, 20), method="dupuis-leder-wang")


def test_the_picture_shows_the_path_over_samples(tmp_path):
    rareq.analyze(slowdown(FIRST, 20), plot=tmp_path / "path.svg")
    assert all(
        text in (tmp_path / "path.svg").read_text()
        for text in ("most likely path", "sampled paths")
    )


def test_a_wedge_is_refused_where_the_path_has_no_turn():
    settings = {"method": "miretskiy", "options": {"wedge": 2.0}, "runs": 100}
    assert rareq.estimate(slowdown(FIRST, 20), **settings).options["wedge"] == 2
    with pytest.raises(rareq.Inapplicable, match="this one has no turn"):
        rareq.estimate(slowdown(SHIFTING, 20), **settings)


def test_a_start_near_the_path_in_two_parts():
    model = slowdown((0.22, 0.33, 0.25, 0.45), 40, threshold=0.6, start=[9, 3])
    result = rareq.estimate(model, method="miretskiy", relative_error=0.02)
    assert result.trusted
    agrees(result, 3.00275e-12)
