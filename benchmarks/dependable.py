"""`auto` on generated awkward networks: python benchmarks/dependable.py FIRST_SEED COUNT [SECONDS]

Each is asked for to 5%. The summary counts those that are trusted at that error, and those that are
trusted and yet over four errors off.
"""

import collections
import math
import resource
import sys

from awkward_networks import generated

import rareq
from rareq.compiler import now

ERROR = 0.05


def main(seeds: list[int], seconds: float) -> None:
    """A line for each model, and then the summary."""
    counts: dict[str, collections.Counter[str]] = collections.defaultdict(collections.Counter)
    longest = 0.0
    for seed in seeds:
        family, table, truth = generated(seed)
        model, started = rareq.load_model(table), now()
        result = rareq.estimate(model, relative_error=ERROR, max_seconds=seconds, seed=seed)
        longest = max(longest, taken := now() - started)
        ratio, error = (result.probability or 1e-300) / truth, result.relative_error or 1e-5
        off = math.log(ratio) / error
        is_wrong, is_done = result.trusted and abs(off) > 4, result.trusted and error <= ERROR
        is_done = is_done and not is_wrong
        for key in (family, "all"):
            counts[key].update(models=1, trusted=int(is_done), wrong=int(is_wrong))
        codes = " ".join(notice.code for notice in result.warnings)
        print(
            f"{seed:4} {family:15}{truth:8.1e} {result.method:17}{ratio:6.3f} ±{error:5.3f}"
            f"{off:6.1f} {'WRONG' if is_wrong else 'ok' if is_done else '-':5}{taken:5.1f} s",
            codes,
            flush=True,
        )
    for family, own in sorted(counts.items()):
        print(f"{family}: {own['trusted']} of {own['models']} trusted at 5%, {own['wrong']} wrong")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"The longest took {longest:.1f} s, and the peak memory was {peak:.0f} MB")


if __name__ == "__main__":
    first, count, *limit = map(int, sys.argv[1:])
    main(list(range(first, first + count)), *(limit or [30]))
