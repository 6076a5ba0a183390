"""The command that a report gives as the way to repeat its answer."""

import decimal
import json
import os
import re
import shlex
from collections.abc import Iterable, Mapping
from typing import Any

from rareq.files import for_others
from rareq.reporting.subject import Subject

_SETTINGS = ("relative_error", "runs", "max_seconds")


def typed(arguments: Iterable[str]) -> str:
    """A command as it was typed, but with no absolute path."""
    return shlex.join(["rareq", *map(_without_absolute_path, arguments)])


def _without_absolute_path(argument: str) -> str:
    flag = found[0] if (found := re.match(r"--[\w-]+=", argument)) else ""
    value = argument.removeprefix(flag)
    return flag + (for_others(value) if os.path.isabs(value) else value)


def made_up(subject: Subject) -> str:
    """The command for an answer that came from Python."""
    result, sizing = subject.result, subject.sizing
    asked = result.asked or {"method": result.method, "options": result.options}
    if sizing is not None:
        asked = sizing.asked
        target = decimal.Decimal(10) ** decimal.Decimal(sizing.log10_target)
        rounded = target.normalize(decimal.Context(10))
        words = ["size", "model.toml", "--target", f"{rounded:e}", "--vary", sizing.vary]
        words += _method(asked)
    elif subject.skipped is not None:
        words = ["compare", "model.toml"]
        for method in dict.fromkeys(each.method for each in subject.results):
            words += ["--method", method]
        if len(levels := dict.fromkeys(str(each.level) for each in subject.results)) > 1:
            words += ["--level", ",".join(levels)]
        asked = {key: own for each in subject.results for key, own in each.asked.items()}
    else:
        words = ["estimate", "model.toml", *_method(asked)]
        if len(subject.results) > 1:
            words += ["--level", ",".join(str(each.level) for each in subject.results)]
    for key in filter(asked.__contains__, _SETTINGS):
        words += [f"--{key.replace('_', '-')}", str(asked[key])]
    if asked.get("replicated") and "runs" not in asked:
        words += ["--checkpoint", "repeat.json"]  # which, like a cluster, rules out a formula
    return typed([*words, "--seed", str(result.seed)])


def _method(asked: Mapping[str, Any]) -> list[str]:
    words = ["--method", asked.get("method", "auto")]
    for key, value in asked.get("options", {}).items():
        words += ["--set", f"{key}={json.dumps(value)}"]
    return words
