"""The rows to be forecast, validated and turned into columns."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayes_panels.data.calendar import source_column
from bayes_panels.data.columns import admit
from bayes_panels.data.frames import encode, private_copy
from bayes_panels.data.groups import group_rows
from bayes_panels.data.labels import declared_columns, like_fitted
from bayes_panels.data.rows import Rows, arrange_future
from bayes_panels.errors import InputError, listing, warn
from bayes_panels.forecast.targets import Targets
from bayes_panels.formula.expression import Scope
from bayes_panels.model.response import read_size_and_offsets
from bayes_panels.model.specification import Specification
from bayes_panels.model.table import with_levels
from bayes_panels.parameters.backend import Array
from bayes_panels.terms.base import LatentTerm
from bayes_panels.terms.observation_driven import Stretch
from bayes_panels.terms.traits import is_circle

MOST_ROWS = 1_000_000


@dataclass(frozen=True)
class Future:
    """Holds the rows to be forecast, with their columns of the model. Arrays follow `rows`."""

    rows: Rows
    scope: Scope  # It keeps these rows. Where the model looks back, the fitted ones are in it too.
    matrix: Array | None  # This is None where it depends on the responses that are drawn.
    known: Array  # Where the model looks back, this has the response on each row of the scope.
    offset: Array
    trials_or_se: Array
    keys: pd.DataFrame  # These name each row, in the caller's order.
    given: pd.DataFrame  # These are the rows as the caller gave them.
    through: "Future | None" = None  # A simulation must pass through these further rows of the model.

    def targets(self, spec: Specification) -> Targets:
        fitted = spec.observed if self.scope.rows is spec.rows else slice(None)
        origin = float(spec.rows.position[fitted].max())
        return Targets(self.rows, self.trials_or_se, self.keys, self.given, _series_columns(spec), origin)

    def width(self, spec: Specification) -> int:
        """Return about how many numbers the simulation of one path needs."""
        fitted = spec.width if spec.feedback else spec.latent_size
        return fitted + (spec.width // len(spec.rows) + 1) * len((self.through or self).rows)

    def component_keys(self, term: LatentTerm) -> pd.DataFrame:
        """Return what sets the term's effect on each row: its levels, and the time if it is a path."""
        keys = term.keys_on(self.scope)
        return (
            keys.assign(**{self.rows.time or "step": self.rows.axis.times(self.rows.position)})
            if term.in_time
            else keys
        )

    def distinct(self, term: LatentTerm) -> Array:
        """Return the first row with each of the `component_keys`, in their order."""
        keys = self.component_keys(term).drop_duplicates()
        return keys.index.to_numpy()[np.lexsort([encode(values).codes for _, values in keys.items()][::-1])]


def _grouping(spec: Specification) -> list[str]:
    """Return the columns that name levels; parts of dates are left out."""
    names = [name for term in spec.latent for name in term.grouping]
    names += [name for term in spec.observation_driven for name in term.grouping]
    return [name for name in dict.fromkeys(names) if name in spec.label_columns]


def _series_columns(spec: Specification) -> list[str]:
    return spec.rows.unit_columns or _grouping(spec)


def row_keys(spec: Specification, rows: Rows, given: pd.DataFrame) -> pd.DataFrame:
    """Return the columns that name the rows, from the caller's table of them."""
    keys = given[_series_columns(spec)].copy()
    if rows.time:
        keys[rows.time] = given[rows.time].array
    else:
        keys["step"] = rows.restore(rows.position).astype(np.int64)
    return keys


def _of_trials(spec: Specification) -> str:
    failures = spec.formula.failures
    return f" Only the sum of {spec.response} and {failures} is read: it gives the trials." if failures else ""


def next_steps(spec: Specification, horizon: int) -> pd.DataFrame:
    """Return the next steps of every unit. With no `unit`, the levels of the model's groups stand in for units."""
    rows = spec.rows
    grouping = _grouping(spec)
    labels = list(dict.fromkeys([*rows.unit_columns, *grouping]))
    last = rows.starts[1:] - 1
    if rows.unit:
        series = rows.series
        origin = rows.position[last]
    else:
        series, _ = group_rows(rows.table(labels), labels, "data")
        last = np.unique(series, return_index=True)[1]
        origin = np.full(len(last), rows.position[-1])
    table = rows.table(
        name for name in dict.fromkeys([*labels, *spec.inputs]) if name not in (rows.time, spec.response)
    )
    # What has never changed within a unit, such as its population, stays as it is.
    settled = [name for name in table if (table[name].groupby(series).nunique() == 1).all()]
    settled = [name for name in settled if name in labels or len(last) < len(rows)]
    units = table[settled].groupby(series).first() if settled else pd.DataFrame(index=range(len(last)))
    needed = sorted(set(spec.inputs) - {*settled, rows.time})
    if needed:
        raise InputError(
            f"A forecast of this model needs future values of {listing(needed, 10)}, so `horizon` is not enough. "
            "Pass `future`: rows with those columns" + (f" and {rows.time}." if rows.time else ".") + _of_trials(spec)
        )
    if horizon * len(units) > MOST_ROWS:
        raise InputError(f"That horizon makes {horizon * len(units):,} rows; the limit is {MOST_ROWS:,}.")
    frame = units.iloc[np.repeat(np.arange(len(units)), horizon)].reset_index(drop=True)
    if rows.time:
        frame[rows.time] = rows.axis.times((origin[:, None] + np.arange(1, horizon + 1)).ravel())
    return frame


def with_idle_keys(spec: Specification, frame: pd.DataFrame) -> pd.DataFrame:
    """Fill in any time or unit that the rows lack and that their means do not depend on."""
    timed = any(term.in_time for term in spec.latent)
    keys = [*spec.rows.unit_columns, None if timed else spec.rows.time]
    idle = [name for name in keys if name and name not in (*spec.inputs, *frame)]
    return frame.assign(**{name: spec.rows.frame[name].iloc[[0] * len(frame)].array for name in idle})


def without_absent_groups(spec: Specification, frame: pd.DataFrame) -> Specification:
    """Return the model less the unit effects and maps whose levels the rows do not name."""
    held = {*frame.columns, *frame.index.names}
    by_level = [term for term in spec.latent if term.has_population and not (term.in_time or is_circle(term))]
    absent = [
        term
        for term in by_level
        if not (term.acts_through_feedback or {source_column(name, spec.rows.frame) for name in term.grouping} <= held)
    ]
    kept = [term for term in spec.latent if term not in absent]
    expressions = [expression for design in spec.fixed.designs for expression in design.expressions.values()]
    needed = {name for expression in [*expressions, *spec.formula.all_offsets] for name in expression.names}
    needed |= {name for term in kept for name in term.columns_read}
    spare = {source_column(name, spec.rows.frame) for term in absent for name in term.columns_read} - needed
    return replace(spec, latent=kept, inputs=[name for name in spec.inputs if name in held or name not in spare])


def admit_like_fitted(spec: Specification, frame: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    """Admit these columns, and hold their labels against the fitted ones."""
    admitted = admit(frame, names, "future rows", spec.formula.conventions)
    declared = declared_columns(frame, spec.levels)
    for name in (name for name in names if name in spec.label_columns and name != spec.rows.time):
        was_mixed = pd.api.types.infer_dtype(frame[name], skipna=True).startswith("mixed")
        admitted[name], note = like_fitted(admitted[name], spec.rows.frame[name], name in declared, was_mixed)
        if note:
            warn(note)
    return admitted


def prepare_future(spec: Specification, frame: pd.DataFrame, *, any_time: bool = False) -> Future:
    past = spec.rows
    names = list(dict.fromkeys([*past.unit_columns, *filter(None, [past.time]), *spec.inputs]))
    for name in names:
        if name not in frame.columns and name not in frame.index.names:
            role, needs = ("rows", "They need") if any_time else ("future rows", "A forecast needs")
            raise InputError(f"The {role} lack the column {name!r}. {needs}: {listing(names, 20)}.{_of_trials(spec)}")
    rows = arrange_future(with_levels(admit_like_fitted(spec, frame, names), spec.levels), past, any_time=any_time)
    if note := past.axis.doubt_about(past.position, rows.position):
        warn(f"{past.time!r} {note}")
    scope = replace(spec.scope, rows=rows, keep=np.arange(len(rows)))
    size, offset = read_size_and_offsets(spec.formula, spec.family, scope)
    known = np.zeros(0)
    if spec.looks_back:
        joined, keep = past.followed_by(rows)
        scope = replace(scope, rows=joined, keep=keep)
        known = np.full(len(joined), np.nan)
        known[np.setdiff1d(np.arange(len(joined)), keep)] = spec.y
    for term in spec.observation_driven:
        term.check_future(Stretch(scope, known, offset, size))
    matrix = None if spec.lags_response else spec.fixed.columns(scope)
    return Future(rows, scope, matrix, known, offset, size, row_keys(spec, rows, frame), private_copy(frame))
