import os
from pathlib import Path

import pytest
from hypothesis import settings

os.environ.setdefault("RAREQ_CACHE_DIR", str(Path(__file__).parents[1] / ".pytest_cache/kernels"))
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # or each subprocess compiles numba's source anew
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")
pytest.register_assert_rewrite("support")

QUICK = {"cli", "exact", "sizing", "stored_files", "tandem", "traces", "trust"}


def pytest_itemcollected(item):
    if item.path.stem.removeprefix("test_") in QUICK:
        item.add_marker(pytest.mark.quick)
