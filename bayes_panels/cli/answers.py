"""The flags that ask more of a forecast, and the sections that answer them."""

import warnings
from argparse import Namespace
from typing import Any

import pandas as pd

import bayes_panels as bp
from bayes_panels.api.distribution import Distribution, read_levels
from bayes_panels.api.forecast import check_totals, rows_ahead
from bayes_panels.api.result import Result
from bayes_panels.cli import inputs
from bayes_panels.cli.output import Section
from bayes_panels.errors import InputError
from bayes_panels.forecast.hub import hub_tasks
from bayes_panels.forecast.imputation import default_rows, prepare_imputation
from bayes_panels.report.words import forecast_columns, forecast_meaning

HUB_FLAGS = ("target", "reference_date", "samples", "location")
NOT_FOR_HUBS = ("total", "by", "above", "below")
FLAGS = ("quantiles", "uncertainty", "window", *NOT_FOR_HUBS, *HUB_FLAGS)


def given(options: Namespace, names: tuple[str, ...]) -> list[str]:
    """Return those options among `names` that were given, spelled as flags."""
    values = {name: getattr(options, name, None) for name in names}
    are_set = [name for name, value in values.items() if value is not False and value not in (None, [])]
    return [f"--{name.replace('_', '-')}" for name in are_set]


def is_wanted(options: Namespace) -> bool:
    return options.future is not None or options.horizon is not None or options.impute


def levels(options: Namespace) -> list[float] | None:
    """Return the levels of the quantiles that were asked for, or None."""
    if options.quantiles is None:
        return None
    if options.quantiles == "hub":
        return read_levels(None)
    return read_levels([inputs.number_or_text(text) for text in options.quantiles.split(",")])


def check_flags(options: Namespace, *, has_rows: bool = False) -> None:
    """`has_rows` says that the command has rows to answer for, whatever the flags."""
    is_hub = options.format == "hub"
    asked = given(options, tuple(name for name in FLAGS if not (name == "by" and given(options, ("excess",)))))
    for flag in [*asked, *["--format hub"] * is_hub] if not (has_rows or is_wanted(options)) else ():
        raise InputError(f"{flag} is for a forecast. Add --horizon or --future.")
    for flag in given(options, NOT_FOR_HUBS) if is_hub else ():
        raise InputError(f"A hub's table has no place for {flag}. Leave out one of the two.")
    for flag in () if is_hub else given(options, HUB_FLAGS):
        raise InputError(f"{flag} goes with --format hub.")
    levels(options)


def check_request(options: Namespace, model: "bp.Model", future: pd.DataFrame | None) -> None:
    """Check the request for a forecast, so that a fault in it shows before any sampling."""
    if not is_wanted(options):
        return
    spec = model._spec
    with warnings.catch_warnings(action="ignore"):  # The forecast itself gives them.
        if options.impute:
            ahead = prepare_imputation(spec, model._data, default_rows(spec))
        else:
            ahead = rows_ahead(spec, future, options.horizon)
        if options.total or options.by or options.window is not None:
            check_totals(spec, ahead, options.by, options.window)
    if options.format == "hub":
        hub_tasks(ahead.targets(spec), spec.response, _reference_date(options, model))


def _reference_date(options: Namespace, model: "bp.Model") -> Any:
    rows = model._spec.rows
    return inputs.as_time(options.reference_date, rows.column(rows.time) if rows.time else None, "--reference-date")


def forecast(options: Namespace, fit: Result, future: pd.DataFrame | None, seed: int) -> "bp.Forecast":
    """Forecast from the fit. Only maximum likelihood takes `--uncertainty`, since a posterior always includes it."""
    if options.impute:
        return fit.impute(seed=seed)
    keywords = {"uncertainty": options.uncertainty} if isinstance(fit, bp.MLEFit) else {}
    return fit.forecast(future, horizon=options.horizon, seed=seed, **keywords)


def sections(options: Namespace, model: "bp.Model", ahead: "bp.Forecast") -> list[Section]:
    spec = model._spec
    if options.format == "hub":
        return [Section("hub", "", _hub_table(options, model, ahead))]
    summary, noun = ahead.summary(), ahead._subject.noun
    caveat = " Parameters are held at their estimates; see --uncertainty." * ahead._holds_parameters
    title = f"{noun.capitalize()}, with seed {ahead.seed}.{caveat}\n{forecast_meaning(spec, 0.9)}"
    shown = forecast_columns(spec, summary) if options.format == "table" else summary
    result = [
        Section(noun.removeprefix("ensemble "), title, shown, {"seed": ahead.seed}),
        *_quantiles_and_probability(options, ahead, "", spec.response),
    ]
    if options.total or options.by or options.window is not None:
        total = ahead.total(options.by, window=options.window)
        result.append(Section("total", f"Total of {spec.response}; 90% intervals", total.summary()))
        result += _quantiles_and_probability(options, total, "total_", f"the total of {spec.response}")
    return result


def _hub_table(options: Namespace, model: "bp.Model", ahead: "bp.Forecast") -> pd.DataFrame:
    """Return the units' rows, and under `--location` those of their total at each time."""
    rows, window = model._spec.rows, options.window
    arguments = options.target, levels(options), _reference_date(options, model), options.samples
    by_unit = ahead if window is None else ahead.total(rows.unit_columns, window=window)
    if options.location is None or not rows.unit:
        return by_unit.to_hub(*arguments, location=options.location)
    table = by_unit.to_hub(*arguments)
    if options.location in set(table["location"]) or len(rows.unit_columns) > 1:
        raise InputError(
            f"--location names the total of one column of units, so it cannot be {options.location!r} here."
        )
    total = by_unit.total(rows.time or "step").to_hub(*arguments, location=options.location)
    return pd.concat([table, total], ignore_index=True)


def _quantiles_and_probability(
    options: Namespace, distribution: Distribution, prefix: str, subject: str
) -> list[Section]:
    result = []
    if wanted := levels(options):
        result.append(Section(f"{prefix}quantiles", f"Quantiles of {subject}", distribution.quantiles(wanted)))
    bounds = {side: text for side in ("above", "below") if (text := getattr(options, side)) is not None}
    if bounds:
        facts = {side: inputs.number_or_text(text) for side, text in bounds.items()}
        title = f"The probability that {subject} is " + " and ".join(f"{side} {text}" for side, text in bounds.items())
        table = distribution._table({"probability": distribution.probability(**facts).to_numpy()})
        result.append(Section(f"{prefix}probability", title, table, facts))
    return result
