"""Expected responses under changed covariates, as tables. The arguments are those of `Result.contrast`."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayes_panels.api.arguments import choice, share
from bayes_panels.api.averages import SCALES, Quantity, averages
from bayes_panels.api.inference import Inference
from bayes_panels.data.calendar import PARTS
from bayes_panels.data.frames import beside, encode
from bayes_panels.errors import InputError
from bayes_panels.forecast.sides import holds_amounts, is_dated_time, read_change, require_changeable
from bayes_panels.model.specification import Specification
from bayes_panels.terms.penalised import POINTS_FOR_KNOT
from bayes_panels.terms.traits import is_circle, is_smooth

if TYPE_CHECKING:
    import xarray as xr

SIDES = ("first", "second")
CURVE_POINTS, SMOOTH_POINTS, CYCLE_POINTS, MOST_CURVE_LEVELS = 15, 60, 500, 30
CURVE_VALUES = 50_000_000  # This limits points x rows x columns.
CURVE_EFFORT = 0.2  # This share of the usual draws is spread over all the curve's points.


def contrast(
    fit: Inference,
    change: Any,
    by: Any,
    rows: Any,
    scale: str,
    effects: str,
    combine: str,
    prob: float,
    seed: int,
    *,
    sides: bool,
    cumulative: bool,
    draws: bool,
) -> "pd.DataFrame | xr.DataArray | xr.Dataset":
    spec, family = fit.spec, fit.spec.family
    choice(scale, "scale", SCALES)
    choice(combine, "combine", ("mean", "sum"))
    for name, flag in {"sides": sides, "cumulative": cumulative, "draws": draws}.items():
        choice(flag, name, (False, True))
    prob = share(prob, "prob")
    if scale == "odds_ratio" and not (family.support.is_share or family.has_levels):
        raise InputError(f"The {family.name} family has no odds. Use scale='ratio' or scale='difference'.")
    if cumulative and not family.ordered:
        raise InputError(
            f"cumulative=True is for ordered categories, which the {family.name} family does not have. Leave it out, "
            "or fit family='cumulative'."
        )
    is_summed = combine == "sum" and scale != "odds_ratio"
    settings = read_change(spec, change)
    expected = averages(fit, settings, by, rows, effects, seed, is_summed=is_summed, is_cumulative=cumulative)
    compared = expected.compared(scale, 0, 1)
    shown_sides = dict(zip(SIDES, expected.sides, strict=True)) if sides else {}
    attrs = {"scale": scale, "effects": effects, "combine": combine}
    heading = f"{scale.replace('_', ' ')} of {combine}s"
    heading += ", level or higher" if cumulative else ""
    heading += f", effects {effects}" if spec.latent else ""
    if draws:
        labelled = _labelled_draws(fit, expected.keys, {scale: compared} | shown_sides)
        return (labelled if sides else labelled[scale]).assign_attrs(attrs, heading=heading)

    figures = [compared.summary(prob)]
    for name, side in shown_sides.items():
        figures.append(side.summary(prob).set_axis([name, f"{name}_lower", f"{name}_upper"], axis=1))
    table = beside(expected.keys, pd.concat(figures, axis=1))
    table.attrs = attrs | {"prob": prob} | ({"cumulative": True} if cumulative else {})
    return table.rename_axis(columns=heading)


def _labelled_draws(fit: Inference, keys: pd.DataFrame, quantities: dict[str, Quantity]) -> "xr.Dataset":
    """Return each quantity by chain, draw and row, with the keys as coordinates. Thinned draws form one chain."""
    import xarray as xr

    dims = ("chain", "draw", "row")
    count = len(next(iter(quantities.values())).draws)
    chains = fit.shape[0] if count == np.prod(fit.shape) else 1
    shape = (chains, count // chains, len(keys))
    keys = keys.rename(columns={name: f"{name}_" for name in (*dims, *quantities)})
    coords: dict[Any, Any] = dict(zip(dims, map(np.arange, shape), strict=True))
    coords |= {name: ("row", values.to_numpy()) for name, values in keys.items()}
    return xr.Dataset({name: (dims, quantity.draws.reshape(shape)) for name, quantity in quantities.items()}, coords)


def curve(fit: Inference, name: str, by: Any, rows: Any, effects: str, prob: float, seed: int) -> pd.DataFrame:
    """Return the mean expected response with one column set to each of its levels, or to values across its range."""
    spec = fit.spec
    prob = share(prob, "prob")
    require_changeable(spec, name)
    values = encode(spec.rows.frame[name].iloc[spec.observed]).levels
    affordable = CURVE_VALUES // (spec.width + len(spec.rows) * len(spec.fixed.channels))
    points = max(CURVE_POINTS, min(_curve_points(spec, name), affordable))
    is_range = not spec.is_factor(name) and (holds_amounts(spec, name) or is_dated_time(spec, name))
    if is_range and len(values) > points and is_dated_time(spec, name):
        positions = np.unique(spec.rows.position[spec.observed])
        values = spec.rows.axis.times(positions[np.linspace(0, len(positions) - 1, points).round().astype(int)])
    elif is_range and len(values) > points:
        values = pd.Index(np.linspace(values.min(), values.max(), points))
    elif not is_range and len(values) > MOST_CURVE_LEVELS:
        raise InputError(f"{name!r} has {len(values):,} levels, too many to draw. Compare two with contrast().")
    expected = averages(
        fit, [{name: value} for value in values], by, rows, effects, seed, effort=CURVE_EFFORT / len(values)
    )
    # A curve at the latent values' means would not run down the middle of its band.
    averages_draws = spec.latent and effects == "fitted" and fit.has_intervals
    tables = [
        expected.table(Quantity(side.draws, side.draws) if averages_draws else side, prob) for side in expected.sides
    ]
    return pd.concat(tables, keys=values, names=[name, None]).droplevel(1)


def _curve_points(spec: Specification, name: str) -> int:
    """Return how many values trace the response to a column: more for a spline or a cycle, and for many knots."""
    expressions = [
        expression
        for design in spec.fixed.designs
        for expression in design.expressions.values()
        if name in expression.names
    ]
    functions = {function for expression in expressions for function in expression.functions}
    readers = [term for term in spec.latent if name in term.columns_read]
    if functions & {"harmonics", "sin", "cos", *PARTS} or any(is_circle(term) for term in readers):
        return CYCLE_POINTS
    knots = [term.most_knots for term in filter(is_smooth, readers)]
    if knots or functions & {"bs", "cr", "cc"}:
        return max(SMOOTH_POINTS, POINTS_FOR_KNOT * max(knots, default=0))
    return CURVE_POINTS
