"""One page that holds an answer with its evidence, and loads nothing from anywhere."""

import math
import re
from typing import Any

from rareq import destinations, files
from rareq.errors import printable
from rareq.host import provenance
from rareq.host.loading import ModelLike
from rareq.host.saving import as_toml
from rareq.questions import timing
from rareq.questions.comparing import Comparison
from rareq.questions.sized import Sizing
from rareq.reporting import repeating
from rareq.reporting.further import Further
from rareq.reporting.subject import Subject
from rareq.results.result import Result, Results
from rareq.running.clock import Deadline

FORMAT_VERSION = 1


def write_report(
    answer: Result | Results | Sizing | Comparison,
    file: files.File,
    model: ModelLike | None = None,
    *,
    command: str | None = None,
    force: bool = False,
    **settings: Any,
) -> None:
    """Write the page for an answer of `estimate`, `size` or `compare`.

    Its curve and its what-ifs take further estimates, to a relative error of 10%.

    Args:
        answer: What the question returned.
        file: A name that ends in `.html`. An old file is replaced only by a whole new one.
        model: Needed if no model file could describe it, as with arrays or classes of your own.
        command: What the page gives as the way to repeat it; by default, one is made up.
        force: Replace a file even if it is no report of rareq's.
        settings: Passed on to the further estimates. `max_seconds` limits them all together.
    """
    import jinja2

    from rareq.reporting import charts

    destinations.check(file, destinations.PAGE, force)
    deadline = Deadline(settings.get("max_seconds") or math.inf)
    subject = Subject.of(answer, model)
    parts = subject.reading.report_parts()
    further = Further(subject, {"seed": subject.result.seed} | settings, deadline)
    pictures = list(parts.charts)
    has_answer = subject.sizing or subject.result.stopped_by != "known" or not parts.sweeps
    with timing.chances_only():
        swept = [(sweep, further.mean_times(sweep)) for sweep in parts.sweeps]
        pictures[:0] = [charts.mean_times(sweep, times) for sweep, times in swept if times]
        if subject.vary and has_answer:
            pictures.insert(0, charts.curve(subject, further.curve(), parts.observed))
        pictures[:0] = charts.of_periods(subject)
        what_ifs = [] if subject.plan else further.what_ifs(parts.variants)
        has_designs = subject.skipped is None and not subject.plan
        designs = subject.reading.designs(subject.result.seed) if has_designs else None
        design_rows = further.designs(designs) if designs else []
    names = files.names_in(subject.result.model)

    def shown(text: str) -> str:
        return printable(files.handed_on(text, names))

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__name__, "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=lambda value: shown(value) if type(value) is str else value,
    )
    environment.filters["unbroken"] = lambda text: _unbroken(shown(text))
    page = environment.get_template("page.html").render(
        subject=subject,
        charts=[charts.rendered(number, *own) for number, own in enumerate(pictures)],
        what_ifs_title=parts.variants_title,
        what_ifs=what_ifs,
        drivers=parts.drivers,
        designs=designs,
        design_rows=design_rows,
        model=as_toml(subject.model, files.for_others, is_shown=True).split("\n"),
        command=command or repeating.made_up(subject),
        versions=provenance.versions(),
        format_version=FORMAT_VERSION,
    )
    destinations.save(file, page.encode(errors="replace"), destinations.PAGE, force)


def _unbroken(text: str) -> str:
    """The text, escaped, in which no line can break within a number such as 1e-9."""
    from markupsafe import Markup, escape

    return Markup(re.sub(r"\d[\d.]*e-\d+", r"<span>\g<0></span>", str(escape(text))))
