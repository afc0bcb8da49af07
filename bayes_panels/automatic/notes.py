"""What an automatic forecast made of the caller's table, in words."""

from collections.abc import Iterator

import numpy as np

from bayes_panels.automatic.panel import Panel


def remarks(panel: Panel) -> Iterator[str]:
    names = panel.columns
    if not (panel.cycles.period or panel.cycles.step_days):
        yield f"The times of {names.time} are no dates, so there is no season. To have one, give `period`."
    if panel.older:
        yield f"Only the last {panel.cycles.steps_kept:,} steps are fitted, and not {panel.older:,} older counts."
    is_known = ~np.isnan(panel.counts[:, : -panel.horizon])
    if gaps := int((np.maximum.accumulate(is_known, axis=1) & ~is_known).sum()):
        yield f"{gaps:,} counts are blank or have no row. They are taken as unknown, not as zeros."
    if shifts := np.count_nonzero(panel.shifts):
        yield f"Shifts of level, each of which starts a new {names.regime}: {shifts:,}."
    if names.exposure:
        yield f"Where no later row gives it, {names.exposure} keeps its last value."
