"""What a nowcast is asked for, and the model of cells that answers it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import pandas as pd

from bayes_panels.errors import InputError
from bayes_panels.formula.parse import parse_formula
from bayes_panels.formula.syntax import spell
from bayes_panels.reporting.calendar import Calendar
from bayes_panels.reporting.cells import cell_table
from bayes_panels.reporting.default_model import FAMILY, default_model
from bayes_panels.reporting.reports import Reports
from bayes_panels.reporting.triangle import Triangle, build_triangle
from bayes_panels.terms import NAMED_TERMS


@dataclass(frozen=True)
class Request:
    reports: Reports
    calendar: Calendar
    max_delay: int | None
    formula: str | None
    priors: Mapping[str, str]
    method: str

    @cached_property
    def triangle(self) -> Triangle:
        return build_triangle(self.reports, self.calendar, self.max_delay)

    @cached_property
    def cells(self) -> pd.DataFrame:
        return cell_table(self.reports, self.triangle)

    def earlier(self, steps: int) -> "Request":
        """Return the same request as it could have been made so many steps before."""
        calendar = self.calendar.earlier(steps)
        reports = self.reports.up_to(calendar.as_of)
        if reports.table[reports.time].isna().all():
            raise InputError("Nothing had been reported by then.")
        return replace(self, reports=reports, calendar=calendar, max_delay=self.triangle.max_delay)

    def model_arguments(self) -> tuple[str, pd.DataFrame, dict[str, Any]]:
        """Return the formula, the data and the keywords of `Model`."""
        reports, cells = self.reports, self.cells
        if not cells[reports.count].sum():
            raise InputError(
                f"No case was reported with a known delay in the latest {len(self.triangle.steps)} steps, so there is "
                "nothing to learn delays from. Give an earlier `as_of`, a longer `step`, or reports of several dates."
            )
        formula, priors, arrays = default_model(reports, cells) if self.formula is None else (self.formula, {}, {})
        if parse_formula(formula, NAMED_TERMS).response.column != reports.count:
            raise InputError(f"A nowcast's formula models the count, so it begins '{spell(reports.count)} ~'.")
        keywords: dict[str, Any] = {"family": FAMILY, "time": reports.time, "unit": list(reports.units) or None}
        keywords |= {"step": self.calendar.axis.as_step, "priors": priors | dict(self.priors), "arrays": arrays}
        return formula, cells, keywords
