"""Checkpoints: JSON that holds each job's tuned options and its tally of whole batches."""

import hashlib
import json
import math
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from rareq.destinations import check_writable, write_atomically
from rareq.errors import InputError, Notice
from rareq.running import resuming
from rareq.running.batch import Job
from rareq.statistics.tally import Tally

FORMAT = "rareq-checkpoint"
FORMAT_VERSION = 2
"""The versions have one layout. In version 1 the model has the defaults of the first release."""
SAVE_SECONDS = 2.0
"""The time between saves, and so about the most work that a crash can lose."""


@attrs.frozen
class Setting:
    """A method's name, and its options as a result gives them."""

    method: str
    options: dict[str, Any]


@attrs.frozen
class Purpose:
    """What must not change between a run and its resumption. `model` is a hash."""

    model: str
    levels: list[int]
    setting: Setting
    seed: int
    is_own_model: bool = False

    def stored(self) -> dict[str, Any]:
        """The file's `identity`."""
        method = {"method": self.setting.method, "set of options": self.setting.options}
        return {"model": self.model, "level": self.levels, **method, "seed": self.seed}


@attrs.frozen
class Progress:
    """How far a job has come: its first `batches` batches, and the time that they took."""

    batches: int = 0
    tally: Tally = attrs.field(factory=Tally)
    seconds: float = 0.0
    next_look: int = 0
    """The runs from which checks that have failed are made again."""


def is_of_first_version(file: Path) -> bool:
    """Whether the file is a checkpoint of format version 1."""
    try:
        content = json.loads(file.read_bytes()) if file.is_file() else {}
        return (content["format"], content["format_version"]) == (FORMAT, 1)
    except (OSError, ValueError, KeyError, TypeError, RecursionError):
        return False


def _checksum(content: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def _tally(data: dict[str, Any]) -> Tally:
    def log(value: float | None) -> float:
        return -math.inf if value is None else value

    return Tally(
        *(data[key] for key in ("runs", "hits", "events", "abandoned")),
        *(log(data[key]) for key in ("log_sum", "log_square_sum")),
        *(np.array(data[key], float) for key in ("largest", "profile")),
        tuple((runs, log(total), log(squares)) for runs, total, squares in data["history"]),
        data.get("peak_particles", 0),
    )  # type: ignore[call-arg]


class Checkpoint:
    """The saved state of one command; with no file, it saves nothing.

    `migrate` turns a method's setting in a file of version 1 into today's terms.
    """

    def __init__(
        self,
        file: Path | None = None,
        purpose: Purpose | None = None,
        migrate: Callable[[Setting], Setting] = lambda setting: setting,
    ) -> None:
        self._migrate = migrate
        self._file, self._identity = file, purpose.stored() if purpose else {}
        self._is_own_model = purpose is not None and purpose.is_own_model
        self._jobs: dict[str, dict[str, Any]] = {}
        self._saved = time.perf_counter()
        self.notices: list[Notice] = []
        self.version = FORMAT_VERSION
        if file is not None:
            check_writable(file)
            if file.exists():
                self._read(file)

    def _refuse(self, reason: str) -> InputError:
        remedy = "It is left as it is; name another to start anew"
        return InputError(f"checkpoint {self._file} {reason}. {remedy}")

    def _read(self, file: Path) -> None:
        try:
            content = json.loads(file.read_bytes())
            kind, version, checksum = map(content.pop, ("format", "format_version", "sha256"))
        except (OSError, ValueError, KeyError, TypeError, AttributeError, RecursionError):
            raise self._refuse("is damaged, or is not a checkpoint") from None
        if kind == FORMAT and version not in (1, FORMAT_VERSION):
            raise self._refuse(f"has format version {version}, which needs a newer rareq")
        if kind != FORMAT or checksum != _checksum(content):
            raise self._refuse("is damaged")
        if version == 1:
            self._migrate_settings(content)
        for key, value in self._identity.items():
            if (saved := content["identity"].get(key)) != value:
                detail = f" ({json.dumps(saved)}, not {json.dumps(value)})" * (key != "model")
                raise self._refuse(f"was made with another {key}{detail}")
        self._jobs, self.version = content["jobs"], version

    def _migrate_settings(self, content: dict[str, Any]) -> None:
        for job in content["jobs"].values():
            job["setting"] = attrs.asdict(self._migrate(Setting(**job["setting"])))
        saved, asked = (
            self._migrate(Setting(own["method"], own["set of options"]))
            for own in (content["identity"], self._identity)
        )
        if saved == asked:
            content["identity"]["set of options"] = self._identity["set of options"]

    def has_begun(self, name: str) -> bool:
        """Whether it holds a job whose name begins so."""
        return any(job.startswith(name) for job in self._jobs)

    def setting(self, job: str) -> Setting | None:
        """The tuned method that a job was started with."""
        return Setting(**self._jobs[job]["setting"]) if job in self._jobs else None

    def resume(self, name: str, setting: Setting, job: Job) -> Progress:
        """The job's saved progress, unless its code or its model's numbers have changed."""
        if self._file is None:
            return Progress()
        code = resuming.code_of(job)
        record = self._jobs.setdefault(name, {"setting": attrs.asdict(setting), "code": code})
        progress = Progress()
        if "tally" in record:
            tally, next_look = _tally(record["tally"]), record.get("next_look", 0)
            progress = Progress(record["batches"], tally, record["seconds"], next_look)
        if record["code"].get(resuming.TOOLCHAIN) == code[resuming.TOOLCHAIN]:
            same = record["code"] == code
        else:
            again = resuming.Repetition.of(job, progress.batches, progress.tally)
            may_differ = not self._is_own_model or resuming.is_tuned_by_rareq(job)
            is_unedited = may_differ and resuming.has_same_model(job, record["code"])
            same = is_unedited or again.has_same_digits
            if same and again.contradicts:
                raise self._refuse(
                    "holds runs of another version of rareq, and new runs contradict them"
                )
        if not same:
            raise self._refuse("was made before an edit to the code of its model or method")
        record["code"] = code
        return progress

    def record(self, job: str, progress: Progress, now: bool = False) -> None:
        """Save a job's progress, if some seconds have passed or `now`. A failure is a warning."""
        if self._file is None or not (now or time.perf_counter() - self._saved > SAVE_SECONDS):
            return
        self._saved = time.perf_counter()
        text = json.dumps(attrs.asdict(progress), default=np.ndarray.tolist)
        self._jobs[job].update(json.loads(text, parse_constant=lambda _: None))  # JSON has no inf
        content: dict[str, Any] = {"identity": self._identity, "jobs": self._jobs}
        head = {"format": FORMAT, "format_version": self.version, "sha256": _checksum(content)}
        try:
            write_atomically(self._file, json.dumps(head | content).encode())
            self.notices = []
        except OSError as error:
            message = (
                f"The checkpoint {self._file} could not be saved: {error.strerror}. This result is "
                "whole, and any earlier checkpoint is intact. Free some space before a longer run."
            )
            self.notices = [Notice("checkpoint-not-saved", message)]
