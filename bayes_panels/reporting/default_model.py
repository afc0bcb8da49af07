"""The model that a nowcast fits unless it is given a formula."""

import pandas as pd

from bayes_panels.formula.syntax import spell
from bayes_panels.reporting.reports import Reports

FAMILY = "negative_binomial"


def default_model(reports: Reports, cells: pd.DataFrame) -> tuple[str, dict[str, str]]:
    """Return the formula and its priors."""
    terms = "log_delay + offset(log(exposure)) + (1 | delay) + trend() + ar1(per=delay_band, name='drift')"
    return f"{spell(reports.count)} ~ {terms}", {}
