"""All the benchmarks, or those named: python benchmarks/run.py [NAME...]

Run it on an idle machine. It needs a C compiler, and takes about an hour and a half.
"""

import sys

import awkward
import checking
import editing
import guided
import networks
import paired
import reading
import scale
import simulators
import speed
import system_checks
import time_checks

PARTS = {
    "baseline": speed.against_baseline,
    "lanes": speed.lanes,
    "samplers": speed.samplers,
    "own-law": speed.own_law,
    "growth": speed.growth,
    "splitting": speed.splitting,
    "awkward": awkward.awkward,
    "networks": networks.networks,
    "systems": system_checks.known,
    "system-events": system_checks.events,
    "time": time_checks.both,
    "guided": guided.against_baseline,
    "own-model": guided.own_model,
    "simulators": simulators.simulators,
    "start-up": scale.start_up,
    "editing": editing.editing,
    "preflight": checking.preflight,
    "memory": scale.memory,
    "reading": reading.reading,
    "logs": scale.logs,
    "paired": paired.against_baseline,
    "paired-sizes": paired.sizes,
    "paired-rows": paired.rows,
    "workers": scale.workers,
}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(PARTS):
        sys.exit(f"no benchmark {unknown.pop()}; choose from {', '.join(PARTS)}")
    for name in sys.argv[1:] or PARTS:
        print(f"\n## {name}", flush=True)
        PARTS[name]()
