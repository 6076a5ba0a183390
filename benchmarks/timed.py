"""Questions about time whose answers are known, by uniformisation or a linear solve."""

from systems import Known, disguised, system

_DAY = {"law": "profile", "rates": [20, 50, 30], "lasting": 8}
_SHIFTS = {"counts": [60, 80, 60], "lasting": 8, "interrupt": True}
_STORM = {"timeout": disguised(60), "retries": "inf"}
KNOWN = {
    "short": Known(system(0.5, {}, measure="within", horizon=100, level=35), 2.79682e-10),
    "long": Known(system(0.5, {}, measure="within", horizon=10_000, level=45), 7.04716e-11),
    "day": Known(
        system(1, {"servers": _SHIFTS}, measure="within", horizon=24, level=125, arrivals=_DAY),
        1.42026e-12,
    ),
    "storm": Known(
        system(
            0.4, {"discipline": "sharing"}, measure="within", horizon=1e6, level=150, client=_STORM
        ),
        3.71e-7,
    ),
}
MEAN_TIME_TO_STORM = 2.69676e12
