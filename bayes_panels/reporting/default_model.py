"""The model that a nowcast fits unless it is given a formula.

Its priors are on the log scale, so they suit counts of any size.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_panels.formula.syntax import spell
from bayes_panels.reporting.reports import Reports
from bayes_panels.reporting.triangle import MOST_STEPS_AHEAD

FAMILY = "negative_binomial"
FEW_DELAYS = 4  # So few have an effect each, and no curve.
PERSISTENCE = 0.7  # The effort to catch up on old cases has this correlation from one day to the next.
LASTING = "Beta(18, 2)"  # This is the prior of a correlation over one step.


class Part(NamedTuple):
    term: str
    priors: dict[str, str]


class DefaultModel(NamedTuple):
    formula: str
    priors: dict[str, str]
    arrays: dict[str, pd.DataFrame]


def default_model(reports: Reports, cells: pd.DataFrame) -> DefaultModel:
    seen = cells.dropna(subset=reports.count)
    is_daily = "report_day" in cells
    walk = Part("trend()", {"trend_sigma": f"HalfNormal({0.1 if is_daily else 0.3})"})
    parts = [walk, *_delays(seen), _effects("reported", 0.3)]
    if is_daily:
        parts += [_effects("event_day", 0.5), _effects("report_day:delay_band", 0.7)]
    arrays = {}
    if is_daily and seen["delay"].nunique() > FEW_DELAYS:
        priors = {"beta[late]": "Normal(0, 2)", "report_step_sd": "HalfNormal(0.7)"}
        parts.append(Part("late + (0 + late | gr(report_step, cov='nearby'))", priors))
        steps = np.arange(cells["report_step"].min(), cells["report_step"].max() + MOST_STEPS_AHEAD + 1)
        arrays["nearby"] = pd.DataFrame(PERSISTENCE ** np.abs(steps[:, None] - steps), steps, steps)
    if reports.units and len(seen.drop_duplicates(list(reports.units))) > 1:
        parts += _strata(reports.units[0] if len(reports.units) == 1 else "series", is_daily)
    if (cells["exposure"] > 1).any():
        parts.append(Part("offset(log(exposure))", {}))
    return DefaultModel(
        f"{spell(reports.count)} ~ {' + '.join(part.term for part in parts)}",
        {name: prior for part in parts for name, prior in part.priors.items()},
        arrays,
    )


def _effects(group: str, scale: float, written: str | None = None) -> Part:
    return Part(f"(1 | {written or group})", {f"{group}_sd": f"HalfNormal({scale})"})


def _delays(seen: pd.DataFrame) -> list[Part]:
    """Return the distribution of the delay, and its drift over time."""
    drift = Part("ar1(per=delay_band, name='drift')", {"drift_sigma": "HalfNormal(0.3)", "drift_rho": LASTING})
    if seen["delay"].nunique() <= FEW_DELAYS:
        return [Part("C(delay)", {}), drift]
    return [Part("log_delay", {"beta[log_delay]": "Normal(-1, 2)"}), _effects("delay", 1), drift]


def _strata(unit: str, is_daily: bool) -> list[Part]:
    """Return each unit's departures from the shared level, delays and reporting."""
    written = spell(unit)
    crossed = {"delay_band": 0.4} | ({"report_day": 0.3, "report_week": 0.2} if is_daily else {"reported": 0.2})
    return [
        _effects(unit, 2, written),
        Part(f"ar1(per={written}, name='departure')", {"departure_sigma": "HalfNormal(0.5)", "departure_rho": LASTING}),
        *(_effects(f"{unit}:{name}", scale, f"{written}:{name}") for name, scale in crossed.items()),
    ]
