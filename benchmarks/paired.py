"""Logs with each request's own duration, against plain simulation in C."""

import time
from pathlib import Path

import numpy as np
import paired_logs
import timing

import rareq

_BASELINE_SECONDS, _SEEDS, _ARRIVALS = 50, 4, 2.5e9
_ERROR = 0.05


def _public() -> list[str]:
    names = [name for name in paired_logs.PUBLIC if (paired_logs.FOLDER / name).exists()]
    if not names:
        print("Skipped: set RAREQ_PUBLIC_LOGS to the folder of the public logs.")
    return names


def _stitch(name: str, seconds: float) -> dict[str, float]:
    """The baseline's figures at the log's last deadline."""
    model = rareq.load_model(paired_logs.public_model(name))
    queue, file = model.queues[0], Path(timing.SCRATCH.name, "pairs.txt")
    instants = np.append(0, np.cumsum(model.arrivals.trace.values))
    np.savetxt(file, np.column_stack([instants, np.append(0, queue.service.durations)]), "%.7f")
    arguments = queue.servers, 512, seconds, "wait", model.deadline
    return timing.baseline_figures("stitch", file, *arguments)


def against_baseline() -> None:
    """The whole call to a 5% error on one thread, pilots and reading included."""
    ratios = []
    for name in _public():
        plain, seconds = _stitch(name, _BASELINE_SECONDS)["seconds_to_5_percent"], []
        for seed in range(_SEEDS + 1):  # the first compiles
            started = time.perf_counter()
            model = paired_logs.public_model(name)
            result = rareq.estimate(model, relative_error=_ERROR, workers=1, seed=seed)
            assert result.trusted and result.relative_error <= _ERROR
            seconds.append(time.perf_counter() - started)
        own = float(np.mean(seconds[1:]))
        ratios.append(plain / own)
        print(f"{name}: stitch.c {plain:.0f} s, rareq {own:.1f} s, {ratios[-1]:.0f} times as fast")
    if ratios:
        print(f"Geometric mean: {timing.geometric_mean(ratios):.0f}")


def sizes() -> None:
    """Whole processes of `size` at 1e-6, over the baseline's time for 2.5e9 arrivals."""
    file = Path(timing.SCRATCH.name, "model.toml")
    for name in _public():
        allowed = _stitch(name, 2)["ns_an_arrival"] * 1e-9 * _ARRIVALS
        deadline = {"measure": "wait", "deadline": paired_logs.PUBLIC[name][3][0]}
        level = {"measure": "arrival", "level": 1}
        questions = {"servers": deadline, "traffic": deadline, "level": level}
        for vary, question in questions.items():
            rareq.save_model(paired_logs.public_model(name, None, **question), file)
            _size(f"{name}, {vary}", allowed, file, "--vary", vary)
        if name == "azure_llm_code.csv":
            flags = "--arrivals", paired_logs.FOLDER / name, "--service", "200ms", "--servers", 4
            _size(f"{name}, drawn services", allowed, *flags)


def _size(label: str, allowed: float, *arguments: object) -> None:
    command = "size", *arguments, "--target", 1e-6
    seconds, megabytes = timing.whole_process(*command, prints="Recommended")
    share = seconds / allowed
    print(
        f"{label}: {seconds:.0f} s, {share:.2f} of the baseline's, {megabytes:.0f} MB", flush=True
    )


def rows() -> None:
    """The servers for a deadline, against the length of a made-up log."""
    costs = []
    for count in (10**5, 10**6):
        gaps, durations = paired_logs.bursty_rows(count)
        log = paired_logs.write_rows(
            Path(timing.SCRATCH.name, "rows.csv"), gaps, duration_s=durations
        )
        flags = "--arrivals", log, "--service", log, "--deadline", "250ms", "--vary", "servers"
        costs.append(timing.whole_process("size", *flags, "--target", 1e-6))
        print("{:,} rows: {:.1f} s and {:.0f} MB".format(count, *costs[-1]))
    print("Ratios: {:.1f} in time and {:.1f} in memory".format(*np.divide(costs[1], costs[0])))
