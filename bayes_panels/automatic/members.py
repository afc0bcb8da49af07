"""The members of an automatic forecast: unlike models, each written for the panel's calendar and history."""

from typing import NamedTuple

import numpy as np

from bayes_panels.automatic.cycles import DAYS_IN_YEAR
from bayes_panels.automatic.endemic_epidemic import epidemic_formula, epidemic_lags
from bayes_panels.automatic.groups import alike_groups
from bayes_panels.automatic.panel import SPARSE, Columns, Panel
from bayes_panels.formula.syntax import spell
from bayes_panels.parameters.backend import Array

EPIDEMIC, GRAPH = "epidemic", "neighbours"
LEAST_CYCLES, MOST_HARMONICS = 1.25, 4  # A smooth season needs so many cycles, and gains a harmonic with each.
MOST_WITH_SHOCKS = 60  # In a larger group, shocks that all units share would take most of the time.
LEAST_FOR_EPIDEMIC = 12  # With fewer counts a unit, the parts of its mean cannot be told apart.
YEARLY_DRIFT, WHOLE_DRIFT = 0.1, 0.5  # These are prior s.d.s: over a year, or else over the whole history.


class Part(NamedTuple):
    """One model of some of the units."""

    units: Array
    formula: str
    priors: dict[str, str]
    graph: str | None = None


def choose_members(panel: Panel, has_neighbours: bool) -> dict[str, list[Part]]:
    """Return the parts of each member, which together cover every unit once."""
    writers = [_Writer(panel, units) for units in _groups(panel)]
    members = {"level": [writer.level() for writer in writers], "reverting": [writer.reverting() for writer in writers]}
    if (has_neighbours or panel.cycles.is_weekly) and suits_epidemic(panel):
        members[EPIDEMIC] = [_Writer(panel, np.arange(len(panel.means))).epidemic(has_neighbours)]
        # Between outbreaks a walk on the log scale is unknown, and so it leaps when one begins.
        if np.nanmedian(panel.counts) == 0:
            del members["level"]
    return members


def suits_epidemic(panel: Panel) -> bool:
    """Say whether there is history enough, every unit has a recent count, and most counts follow another."""
    is_known = ~np.isnan(panel.counts[:, : -panel.horizon])
    if np.median(is_known.sum(axis=1)) < LEAST_FOR_EPIDEMIC:
        return False
    has_recent = is_known[:, -epidemic_lags(panel.cycles.period) :].any(axis=1).all()
    return bool(has_recent and 2 * (is_known[:, 1:] & is_known[:, :-1]).sum() >= is_known.sum())


def _groups(panel: Panel) -> list[Array]:
    period = round(panel.cycles.period or 4)
    lags = [lag for lag in sorted({1, period // 2, period}) if lag < panel.steady_logs.shape[1]]
    return alike_groups(panel.steady_logs, panel.means, lags)


class _Writer:
    """Writes the models of a group of units."""

    def __init__(self, panel: Panel, units: Array) -> None:
        self._panel, self._units, self._cycles = panel, np.sort(units), panel.cycles
        self._names = Columns(*(name and spell(name) for name in panel.columns))  # type: ignore[arg-type]
        self._unit = self._names.unit if len(units) > 1 else None
        self._regime = self._names.regime if panel.shifts[units].any() else self._unit
        self._is_sparse = panel.means[units].mean() < SPARSE
        times = np.flatnonzero((~np.isnan(panel.counts[units])).any(axis=0))
        self._span = int(np.ptp(times)) + 1
        self._cycles_seen = min(self._span, 2 * len(times)) / (self._cycles.period or np.inf)

    def level(self) -> Part:
        """Each series goes on from its latest level, which is a random walk."""
        if not np.nansum(self._panel.counts[self._units]):  # Without a case, a walk has no level.
            return self._part([])
        if self._is_sparse:  # A run of zeros would send a unit's own walk far down.
            return self._part([*self._levels(), "trend()", *[f"ar1(per={self._unit})"] * bool(self._unit)])
        shocks = [f"(1 | {self._names.step})"] * (1 < len(self._units) <= MOST_WITH_SHOCKS)
        return self._part([*shocks, f"trend(per={self._regime})" if self._regime else "trend()"])

    def reverting(self) -> Part:
        """Each series returns towards a line."""
        step, unit = self._names.step, self._unit
        shared = "ar(2)" if self._cycles.is_weekly else "ar1(name='shared')" if unit else "ar1()"
        paths = [shared, *[f"ar1(per={unit})"] * bool(unit)]
        days = self._cycles.step_days
        drift = YEARLY_DRIFT * days / DAYS_IN_YEAR if days else WHOLE_DRIFT / self._span
        return self._part(
            [step, *self._levels(), *paths], {f"beta[{self._panel.columns.step}]": f"Normal(0, {drift:.2g})"}
        )

    def epidemic(self, has_neighbours: bool) -> Part:
        """Cases lead to cases, in the unit and among its neighbours."""
        names, period = self._names, self._cycles.period
        fixed = [*self._offsets(), *[f"C({names.day_of_week})"] * self._cycles.has_weekdays]
        season = period if self._cycles_seen >= LEAST_CYCLES and (period or 0) > 2 else None
        graph = GRAPH if has_neighbours else None
        formula = epidemic_formula(names.response, fixed, names.step, season, epidemic_lags(period), self._unit, graph)
        return Part(self._units, formula, {}, graph)

    def _part(self, terms: list[str], priors: dict[str, str] | None = None) -> Part:
        names, priors, fixed = self._names, priors or {}, self._offsets()
        if self._cycles.is_monthly and self._cycles_seen >= 1:
            fixed.append(names.working_share)
            # A count that arises on working days alone has a coefficient of 7 / 5.
            priors[f"beta[{self._panel.columns.working_share}]"] = "Normal(0, 1)"
        return Part(self._units, f"{names.response} ~ {' + '.join([*fixed, *self._seasons(), *terms]) or 1}", priors)

    def _offsets(self) -> list[str]:
        names = self._names
        return [f"offset(log({name}))" for name in (names.exposure, self._cycles.is_monthly and names.days) if name]

    def _levels(self) -> list[str]:
        if not self._regime:
            return []
        return [f"(1 | {self._regime})" if self._unit else f"C({self._regime})"]

    def _seasons(self) -> list[str]:
        """Return the shared seasons, and each unit's shrunken departure from them if its counts can show one."""
        names, cycles, period = self._names, self._cycles, self._cycles.period or 0
        unit = None if self._is_sparse else self._unit
        phases = [names.hour_of_day] * cycles.has_hours + [names.day_of_week] * cycles.has_weekdays
        terms = []
        if cycles.has_phases and self._cycles_seen > 1:
            phases.append(names.season)
            terms += [f"harmonics({names.step}, {period:g}, 1)"] * (period > 7 and self._cycles_seen >= 2)
        elif not cycles.has_phases and self._cycles_seen >= LEAST_CYCLES:
            harmonics = int(min(1 + self._cycles_seen, MOST_HARMONICS, (period - 1) // 2))
            terms.append(f"harmonics({names.step}, {period:g}, {max(harmonics, 1)})")
        for name in phases:
            terms += [f"(1 | {name})", *[f"(1 | {unit}:{name})"] * bool(unit)]
        if unit and period > 7 and self._cycles_seen >= 2:
            terms.append(f"(0 + harmonics({names.step}, {period:g}, 1) || {unit})")
        return terms
