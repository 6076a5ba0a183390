import os
from pathlib import Path

import pytest
from hypothesis import settings

os.environ.setdefault("RAREQ_CACHE_DIR", str(Path(__file__).parents[1] / ".pytest_cache/kernels"))
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # or each subprocess compiles numba's source anew
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")
pytest.register_assert_rewrite("support")

QUICK = {"cli", "exact", "sizing", "stored_files", "tandem", "traces", "trace_formats", "trust"}
SLOW = (
    *(
        f"plugin_conforms[{name}]"
        for name in ("burst-tilt", "crowd-tilt", "network-tilt", "subsolution", "slowdown-samplers")
    ),
    *(f"references_with_no_solver[{index}]" for index in (7, 13, 15)),
    "a_crowd_of_servers_is_not_trusted[l:1:1]",
    "a_fixed_order_and_bounded_service_cannot_overflow",
    "a_poisson_log_raises_no_false_alarm",
    "a_watched_queue_behind_a_steady_one_gets_a_bound",
    "heavy_tailed_gaps_are_fine",
    "other_laws_against_plain_monte_carlo[model2]",
    "programs_from_a_grammar_agree_with_python[20]",
    "size_says_when_its_level_is_never_reached",
    "tandems_against_plain_monte_carlo[log-services1",
    "the_range_of_a_size_covers_the_fits_own_error",
    "the_script_draws_every_picture",
    "the_digits_survive_other_workers_and_a_resume",
)


def pytest_itemcollected(item):
    if any(name in item.name for name in SLOW):
        item.add_marker(pytest.mark.slow)
    if item.path.stem.removeprefix("test_") in QUICK:
        item.add_marker(pytest.mark.quick)
