"""What a nowcast says of its reports, in words."""

from bayes_panels.reporting.reports import show
from bayes_panels.reporting.request import Request

MOST_BEYOND = 0.1  # A default `max_delay` that misses a larger share of the cases is in doubt.


def heading(request: Request) -> str:
    calendar, max_delay = request.calendar, request.triangle.max_delay
    chosen = ", chosen from the data" if request.max_delay is None else ""
    return (
        f"Nowcast of {request.reports.count} as of {show(calendar.as_of)}, as they will stand after "
        f"{max_delay} step{'s' * (max_delay > 1)} of {calendar.axis.step_name} (max_delay{chosen})."
    )


def remarks(request: Request, *, only_doubts: bool = False) -> list[str]:
    """Return a sentence on each kind of irregular report. A doubt is one that makes the counts too low."""
    triangle = request.triangle
    corrections, beyond, undated, backlog = triangle.irregularities
    misses_many = beyond > MOST_BEYOND * triangle.so_far[:, -len(triangle.steps) :].sum() and request.max_delay is None
    time = request.reports.time
    sentences = [
        (corrections, False, f"Corrections withdrew {_cases(corrections)}, which came off the latest earlier reports."),
        (beyond, misses_many, f"The counts leave out {_cases(beyond)} that came later than max_delay."),
        (undated, True, f"The counts leave out {_cases(undated)} without a value of {time!r}."),
        (backlog, False, f"A first report held a backlog of {_cases(backlog)}, which count but say nothing of delays."),
    ]
    return [sentence for cases, is_doubt, sentence in sentences if cases and (is_doubt or not only_doubts)]


def _cases(count: int) -> str:
    return f"{count:,} case{'s' * (count != 1)}"
