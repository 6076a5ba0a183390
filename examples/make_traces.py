"""Writes the example traces. They are made up, from a fixed seed, and measure nothing real."""

import datetime
from pathlib import Path

import numpy as np

here, generator = Path(__file__).parent, np.random.default_rng(2)
seconds = 0.15 + generator.gamma(2.0, 0.25, 500)
(here / "service_times.csv").write_text("seconds\n" + "".join(f"{s:.3f}\n" for s in seconds))

opening = datetime.datetime(2026, 3, 2, 9)
instants = [
    opening + datetime.timedelta(seconds=t) for t in generator.gamma(0.8, 1.25, 1500).cumsum()
]
rows = [f"{1001 + n},{time.isoformat(' ', 'milliseconds')}\n" for n, time in enumerate(instants)]
(here / "requests.csv").write_text("Request,Received at\n" + "".join(rows))
