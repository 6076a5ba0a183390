"""A conformance kit: `rareq check-plugin NAME`, and the same checks for your own pytest tests.

    from rareq import testing

    def test_my_measure():
        testing.check_method(MyMeasure(), "small_model.toml")

Each `check_*` raises `AssertionError` with what went wrong. Seeds are fixed, and the statistical
checks allow five standard errors.
"""

from rareq.testing.checks import check_law, check_method, check_model
from rareq.testing.report import Report, assert_conforms, check_plugin

__all__ = ["Report", "assert_conforms", "check_law", "check_method", "check_model", "check_plugin"]
