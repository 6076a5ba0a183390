"""Checks that a law's draws, tilts and moment generating function belong together."""

import math
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from rareq.compiler import Program
from rareq.compiler.traps import Unfaithful
from rareq.interfaces import Array, Component, Law, Random
from rareq.interfaces.component import is_built_in

Check = tuple[str, Callable[[], None]]
_DRAWS = 200_000
"""The draws for a test of a mean. Its standard error is then 0.2% of the standard deviation."""
_INTERPRETED_DRAWS = 200
"""The draws that the interpreter makes, which is far slower."""
_ERRORS = 5.0
"""A mean may be off by this many standard errors, so that a correct law all but never fails."""


@attrs.define
class _Drawing(Component):
    law: Law
    tilt: float
    random: Random
    values: Array

    def run(self) -> None:
        for k in range(len(self.values) - 1):
            self.values[k] = self.law.draw(self.tilt, self.random)
        self.values[-1] = self.law.log_mgf(self.tilt)


def _draw(law: Law, tilt: float, count: int = _DRAWS, interpreted: bool = False) -> Array:
    """Draws, and after them the log moment generating function at the tilt."""
    program = Program(_Drawing(law, tilt, Random(1), np.zeros(count + 1)), interpreted)
    if program.notice and not program.compiled:
        raise AssertionError(program.notice.message)
    try:
        program.run()
    except Unfaithful as trap:
        raise AssertionError(trap.notice.message) from None
    return program.component.values


def law_checks(law: Any) -> list[Check]:
    """The named checks of whatever can follow `law =`. One that cannot draw alone lists them."""
    if (not isinstance(law, Law) or is_built_in(type(law).__module__)) and hasattr(law, "checks"):
        return law.checks()
    return [
        ("draws match the mean and the support", lambda: _plain_draws(law)),
        ("tilted draws match the moment generating function", lambda: _tilted_draws(law)),
        ("compiled equals interpreted", lambda: _same_when_interpreted(law)),
    ]


def _require_mean(values: Array, expected: float, what: str) -> None:
    error = values.std() / math.sqrt(len(values)) + 1e-9 * abs(expected)
    if not abs(values.mean() - expected) <= _ERRORS * error:
        found = f"{values.mean():.5g} ± {error:.2g}"
        raise AssertionError(f"{what} is {found}, and should be {expected:.5g}")


def _plain_draws(law: Law) -> None:
    values, (low, high) = _draw(law, 0.0)[:-1], law.support()
    if not low <= values.min() <= values.max() <= high:
        raise AssertionError(f"draws range from {values.min():.5g} to {values.max():.5g}")
    if law.log_mgf(1e-9 / (abs(values).mean() or 1)) < math.inf:  # so the variance is finite
        _require_mean(values, law.expectation(), "the mean of the draws")


def _tilted_draws(law: Law) -> None:
    """Under tilt t, the mean of exp(s·X) must be exp(Λ(t + s) - Λ(t))."""
    plain = _draw(law, 0.0)[:-1]
    scale = 1 / (plain.std() or abs(plain.mean()) or 1.0)
    if abs(law.log_mgf(0.0)) > 1e-9:
        raise AssertionError(f"log_mgf(0) is {law.log_mgf(0.0):.5g}, and should be 0")
    for tilt in (-scale, 0.0, 0.2 * scale, 1.5 * scale):
        if math.isinf(law.log_mgf(1.2 * tilt)):
            continue
        for values in (_draw(law, tilt)[:-1], _draw(law.tilted(tilt), 0.0)[:-1]):
            for shift in (-0.2 * scale, -scale):
                if (expected := law.log_mgf(tilt + shift) - law.log_mgf(tilt)) < math.inf:
                    ratios = np.exp(shift * values - expected)
                    _require_mean(ratios, 1.0, f"at tilt {tilt:.3g}, the mean likelihood ratio")


def _same_when_interpreted(law: Law) -> None:
    tilt = -1 / (abs(_draw(law, 0.0, _INTERPRETED_DRAWS)).mean() or 1.0)
    fast, slow = (_draw(law, tilt, _INTERPRETED_DRAWS, switch) for switch in (False, True))
    if not np.allclose(fast, slow, rtol=1e-9, atol=0):
        raise AssertionError("the two differ; take all randomness from `random`")
