"""A nowcast's request as the content of a file, and back. Its fit is saved as any other."""

from typing import Any

import pandas as pd

from bayes_panels.reporting.calendar import find_calendar
from bayes_panels.reporting.reports import read_reports
from bayes_panels.reporting.request import Request


def nowcast_content(request: Request, seed: int) -> dict[str, Any]:
    """Return the content, with the step and the longest delay spelled out."""
    reports = request.reports
    return {
        "reports": reports.table,
        "time": reports.time,
        "reported": reports.reported,
        "count": reports.count,
        "units": list(reports.units),
        "as_of": pd.DataFrame({"as_of": [reports.as_of]}),
        "step": request.calendar.axis.as_step,
        "max_delay": request.triangle.max_delay,
        "formula": request.formula,
        "priors": dict(request.priors),
        "method": request.method,
        "seed": seed,
    }


def read_nowcast(content: dict[str, Any]) -> tuple[Request, int]:
    columns = content["time"], content["reported"], content["count"]
    reports = read_reports(content["reports"], *columns, tuple(content["units"]), content["as_of"]["as_of"].iloc[0])
    choices = content["max_delay"], content["formula"], content["priors"], content["method"]
    return Request(reports, find_calendar(reports, content["step"]), *choices), content["seed"]
