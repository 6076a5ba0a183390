"""A customer who is turned away or gives up has missed the deadline."""

import heapq
import math

import numpy as np
import pytest
from scipy import linalg
from support import agrees, cli, codes, exact, model_file

import rareq
from rareq_plugins.models.network import replaying


def exponential(mean):
    return {"law": "exponential", "mean": mean}


def pool(rate, servers, measure, deadline, capacity=None, patience=None, service=1.0):
    queue = {"service": exponential(service), "servers": servers}
    queue |= {"capacity": capacity} if capacity else {}
    queue |= {"patience": exponential(patience)} if patience else {}
    question = {"model": "network", "measure": measure, "deadline": deadline}
    return question | {"arrivals": exponential(1 / rate), "queues": [queue]}


def missed_wait(rate, servers, deadline, capacity, patience):
    """From the chain of the count, and that of one customer's place in the line."""
    counts = np.arange(1, capacity + 1)
    leaving = np.minimum(counts, servers) + np.maximum(counts - servers, 0) / patience
    found = np.append(1, np.cumprod(rate / leaving))
    found /= found.sum()
    onward = servers + np.arange(capacity - servers) / patience
    moves = np.diag(-onward - 1 / patience) + np.diag(onward[1:], -1)
    moves = np.pad(moves, (1, 0))
    moves[1, 0] = servers
    in_time = linalg.expm(moves * deadline)[1:, 0]
    return found[servers:capacity] @ (1 - in_time) + found[capacity]


FULL_POOL = pool(300, 4, "response", 0.5, capacity=20, service=0.01)


def test_a_pool_that_turns_most_away_is_not_enough():
    sizing = rareq.size(FULL_POOL, 1e-3, vary="servers")
    assert (sizing.value, sizing.trusted) == (5, True)
    assert exact(FULL_POOL) == pytest.approx(1.281e-3, rel=1e-3)
    earlier = rareq.size(FULL_POOL | {"count_lost": False}, 1e-3, vary="servers")
    assert earlier.value == 1
    assert "Share of customers lost: 0.667. They do not count" in str(earlier)


def test_the_headline_says_what_it_is_the_chance_of(tmp_path):
    file = model_file(tmp_path, FULL_POOL | {"time_unit": "s"})
    done = cli("size", file, "--vary", "servers", "--target", "1e-3")
    assert (
        "5, at which the share of customers who are lost or stay longer than 0.5 s" in done.stdout
    )
    flags = rareq.one_queue("20/s", "10ms", deadline="250ms")
    assert rareq.estimate(flags).question == "Share of customers who wait over 0.25 s"
    assert " s, at which the share" in rareq.size(flags, 1e-6).headline()
    assert rareq.estimate(FULL_POOL).question.endswith("0.5 time units")


@pytest.mark.parametrize("keys", [(1.5, 3, 2, 8, 5), (6, 4, 0.4, 30, 0.7), (2, 2, 0, 5, 3)])
def test_the_formula_and_the_chain_of_a_wait(keys):
    rate, servers, deadline, capacity, patience = keys
    model = pool(rate, servers, "wait", deadline, capacity, patience)
    assert exact(model) == pytest.approx(missed_wait(*keys), rel=1e-9)
    # A Poisson stream that has passed an exponential server is Poisson still, but has no formula.
    behind = model | {
        "queues": [{"service": exponential(0.3 / rate)}, *model["queues"]],
        "watch": 2,
    }
    result = rareq.estimate(behind, method="exact")
    assert "states" in result.figures
    assert result.probability == pytest.approx(missed_wait(*keys), rel=1e-5)
    agrees(rareq.estimate(behind, method="monte-carlo"), missed_wait(*keys))


@pytest.mark.parametrize(
    ("method", "model"),
    [
        ("monte-carlo", pool(3, 2, "response", 4, capacity=6)),
        ("network-tilt", pool(0.6, 1, "wait", 20, capacity=35)),
        ("crowd-tilt", pool(10, 30, "wait", 1, capacity=30)),
        ("crowd-tilt", pool(4, 12, "wait", 0.05, patience=2)),
        ("guided-splitting", pool(0.6, 1, "wait", 45, capacity=35)),
        ("guided-splitting", pool(2, 4, "response", 16, capacity=24)),
        ("restart", pool(2, 4, "response", 25, capacity=24)),
    ],
)
def test_each_sampler_counts_the_lost(method, model):
    result = rareq.estimate(model, method=method, relative_error=0.03)
    assert result.trusted
    agrees(result, exact(model))


def test_a_method_that_finds_one_of_the_two_ways_is_not_trusted():
    model = pool(2, 4, "response", 16, capacity=24)
    assert "rare-stalls" in codes(rareq.estimate(model, method="restart", runs=300))


def test_one_who_is_lost_further_on_misses_a_response():
    first = {"service": exponential(0.5), "servers": 3}
    model = pool(1, 1, "response", 1e4, capacity=3)
    model["queues"].insert(0, first)
    result = rareq.estimate(model, method="monte-carlo")
    agrees(result, 1 / 4)
    lost = result.figures["lost"]
    assert lost["share"] == pytest.approx(1 / 4, rel=4 * lost["relative_error"])
    assert lost["relative_error"] < 0.02


@pytest.mark.parametrize("measure", ["cycle", "stationary", "arrival"])
def test_a_level_has_the_share_lost_beside_it(measure):
    queue = {"service": {"law": "deterministic", "value": 1}, "capacity": 2}
    model = {"model": "network", "measure": measure, "level": 2, "queues": [queue]}
    lost = rareq.estimate(model | {"arrivals": exponential(1)}, runs=200).figures["lost"]
    truth = 1 - 1 / (1 + math.exp(-1))  # of M/D/1/2
    assert lost["share"] == pytest.approx(truth, rel=4 * lost["relative_error"])
    assert lost["relative_error"] < 0.02


def test_the_share_lost_behind_the_watched_queue():
    """The first queue passes on a Poisson stream, of which the second can serve 1/1.1."""
    model = pool(1, 1, "wait", 5, service=0.5) | {"watch": 1}
    model["queues"].append({"service": exponential(1.1), "capacity": 200})
    lost = rareq.estimate(model).figures["lost"]
    assert lost["share"] == pytest.approx(1 - 1 / 1.1, rel=4 * lost["relative_error"])
    assert lost["relative_error"] < 0.2  # its two million events hold few of the long warm-ups
    slow = model | {"measure": "response", "deadline": 1e4}
    agrees(rareq.estimate(slow, method="monte-carlo"), 1 - 1 / 1.1)


def test_no_deadline_helps_those_who_are_lost():
    with pytest.raises(rareq.InputError, match="cannot be met by varying deadline"):
        rareq.size(FULL_POOL, 1e-6)


def test_count_lost_is_for_a_deadline():
    model = {key: value for key, value in FULL_POOL.items() if key != "deadline"}
    with pytest.raises(rareq.InputError, match="count_lost is for"):
        rareq.load_model(model | {"measure": "arrival", "level": 5, "count_lost": False})


def replayed(instants, durations, servers, capacity, patience, deadline):
    """The shares that miss the deadline, and that are lost."""
    free, present, late, lost = [-math.inf] * servers, [], 0, 0
    for now, duration in zip(instants, durations, strict=True):
        present = [end for end in present if end > now]
        wait = max(free[0] - now, 0)
        if len(present) >= capacity or wait > patience:
            lost += 1
            present += [now + patience] * (len(present) < capacity)
            continue
        heapq.heapreplace(free, now + wait + duration)
        present.append(now + wait + duration)
        late += wait > deadline
    return (late + lost) / len(instants), lost / len(instants)


@pytest.mark.parametrize("is_one_queue", [True, False])
def test_a_log_counts_the_lost(tmp_path, is_one_queue):
    generator = np.random.default_rng(3)
    instants, durations = np.cumsum(generator.exponential(1, 600)), generator.exponential(1.2, 600)
    rows = "".join(f"{a},{b}\n" for a, b in zip(instants, durations, strict=True))
    (tmp_path / "log.csv").write_text("time_s,took_s\n" + rows)
    queue = {
        "service": {"law": "paired", "column": "took_s", "tail": "none"},
        "servers": 2,
        "capacity": 5,
    }
    queue["patience"] = {"law": "deterministic", "value": 2.5}
    after = [{"service": {"law": "deterministic", "value": 0}}] * (not is_one_queue)
    log = {"law": "log", "file": str(tmp_path / "log.csv"), "column": "time_s", "stretch": 16}
    model = {"model": "network", "measure": "wait", "deadline": 2, "watch": 1, "arrivals": log}
    model["queues"] = [queue, *after]
    result = rareq.estimate(model, relative_error=0.02)
    missed, lost = replayed(instants[1:], durations[1:], 2, 5, 2.5, 2)
    assert 0 < lost < missed
    assert result.figures["replay"]["share"] == pytest.approx(missed)
    assert result.figures["lost"]["share"] == pytest.approx(lost)
    plain = rareq.estimate(model, method="monte-carlo")
    assert result.method == "log-splitting"
    agrees(result, plain.probability, plain.relative_error)


def test_the_luck_of_a_few_replays_rules_out_no_size(tmp_path, monkeypatch):
    """Ten requests come at once, time and again, so the log needs ten servers and no more."""
    rows = "".join(f"{100 * (n // 10)},5\n" for n in range(400))
    (tmp_path / "log.csv").write_text("time_s,took_s\n" + rows)
    model = rareq.one_queue(*[tmp_path / "log.csv"] * 2, deadline="1s", patience="2s")
    meets = replaying.meets

    def unlucky(model, log_target, is_quick=True):
        return model.queues[0].servers >= 13 if is_quick else meets(model, log_target, False)

    monkeypatch.setattr(replaying, "meets", unlucky)
    assert rareq.load_model(model).variable("servers", math.log(1e-3)).floor == 10
