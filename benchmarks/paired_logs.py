"""Logs whose requests have their own durations, and answers that share no code with rareq."""

import heapq
import os
from pathlib import Path

import numpy as np

TOKENS = {"law": "paired", "terms": {"ContextTokens": 2e-4, "GeneratedTokens": 0.025}}
PUBLIC = {
    "azure_llm_code.csv": ({}, TOKENS, 37, (3, 5)),
    "azure_llm_conv.csv": ({}, TOKENS, 44, (3, 4.5)),
    "bank_calls.csv.gz": ({"where": {"outcome": "AGENT"}}, {"law": "paired"}, 9, (200, 280)),
    "kth_jobs.csv.gz": ({}, {"law": "paired"}, 24, (100_000, 140_000)),
}
"""For each public log: the further keys of its arrivals, its service, servers and deadlines."""
FOLDER = Path(os.environ.get("RAREQ_PUBLIC_LOGS", Path(__file__).parents[2] / "shared/data"))
"""Where they are, if they are at hand. They are no part of this project."""


def public_model(name, stretch=512, **question):
    """By default, for the share of waits over the log's last deadline."""
    keys, service, servers, deadlines = PUBLIC[name]
    arrivals = {"law": "log", "file": str(FOLDER / name), **keys}
    arrivals |= {"stretch": stretch} if stretch else {}
    queues = [{"service": service, "servers": servers}]
    question = question or {"measure": "wait", "deadline": deadlines[-1]}
    return {"model": "network", "arrivals": arrivals, "queues": queues} | question


def write_rows(file, gaps, **columns):
    """A log with a row for each gap, after one that gives only the first instant."""
    instants = np.append(0, np.cumsum(gaps))
    table = np.column_stack([instants, *(np.append(own[0], own) for own in columns.values())])
    np.savetxt(file, table, "%.10g", ",", header=",".join(["time_s", *columns]), comments="")
    return str(file)


def bursty_rows(count, seed=1):
    """Gaps and durations in seconds. In 15% of the rows, slow requests come close together."""
    generator = np.random.default_rng(seed)
    is_burst = np.repeat(generator.random(count // 50) < 0.15, 50)
    gaps = generator.exponential(np.where(is_burst, 0.02, 0.06))
    durations = generator.lognormal(-1.9, 0.7, count) * np.where(is_burst, 1.5, 1)
    return gaps.round(4), durations.round(4)


def waits(gaps, durations, servers):
    """Each request's wait in a replay."""
    free, found = [0.0] * servers, []
    for now, duration in zip(np.cumsum(gaps).tolist(), durations, strict=True):
        start = max(heapq.heappop(free), now)
        heapq.heappush(free, start + duration)
        found.append(start - now)
    return np.array(found)


def wait_tails(gaps, durations, stretch, most):
    """For one server and whole times: the exact share of waits over 0, 1, 2 and so on.

    `after[i]` is the law of the work just after row i, which is cut off at `most`.
    """
    jump, work = 1 / stretch, np.arange(most)
    after = np.zeros((len(gaps), most))
    after[:, 0] = 1
    last = np.ones(most)
    for _ in range(20_000):
        anywhere, law = after.mean(axis=0), np.zeros(most)
        for i, (gap, duration) in enumerate(zip(gaps, durations, strict=True)):
            before = jump * anywhere + (1 - jump) * after[i - 1]
            own = np.bincount(np.maximum(work - gap, 0), before, most)
            after[i] = np.bincount(np.minimum(work + duration, most - 1), own, most)
            law += own / len(gaps)
        tails = np.cumsum(law[::-1])[::-1]
        if np.allclose(tails, last, rtol=1e-6, atol=0):
            return tails[1:]
        last = tails
    raise AssertionError("the exact solve did not settle")
