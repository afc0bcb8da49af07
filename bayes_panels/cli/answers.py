"""The flags that ask more of a forecast, and the sections that answer them."""

import warnings
from argparse import Namespace
from typing import Any

import pandas as pd

import bayes_panels as bp
from bayes_panels.api.distribution import Distribution, read_levels
from bayes_panels.api.forecast import rows_ahead, total_groups
from bayes_panels.api.result import Result
from bayes_panels.cli import inputs
from bayes_panels.cli.output import Section
from bayes_panels.errors import InputError
from bayes_panels.forecast.hub import hub_tasks
from bayes_panels.report.words import forecast_columns, forecast_meaning

HUB_FLAGS = ("target", "reference_date", "samples")
NOT_FOR_HUBS = ("total", "by", "above", "below")
FLAGS = ("quantiles", "uncertainty", *NOT_FOR_HUBS, *HUB_FLAGS)


def given(options: Namespace, names: tuple[str, ...]) -> list[str]:
    """Return those options among `names` that were given, spelled as flags."""
    values = {name: getattr(options, name) for name in names}
    are_set = [name for name, value in values.items() if value is not False and value not in (None, [])]
    return [f"--{name.replace('_', '-')}" for name in are_set]


def is_wanted(options: Namespace) -> bool:
    return options.future is not None or options.horizon is not None


def levels(options: Namespace) -> list[float] | None:
    """Return the levels of the quantiles that were asked for, or None."""
    if options.quantiles is None:
        return None
    if options.quantiles == "hub":
        return read_levels(None)
    return read_levels([inputs.number_or_text(text) for text in options.quantiles.split(",")])


def check_flags(options: Namespace) -> None:
    is_hub = options.format == "hub"
    for flag in [*given(options, FLAGS), *["--format hub"] * is_hub] if not is_wanted(options) else ():
        raise InputError(f"{flag} is for a forecast. Add --horizon or --future.")
    for flag in given(options, NOT_FOR_HUBS) if is_hub else ():
        raise InputError(f"A hub's table has no place for {flag}. Leave out one of the two.")
    for flag in () if is_hub else given(options, HUB_FLAGS):
        raise InputError(f"{flag} goes with --format hub.")
    levels(options)


def check_request(options: Namespace, model: "bp.Model", future: pd.DataFrame | None) -> None:
    """Check the request for a forecast, so that a fault in it shows before any sampling."""
    if is_wanted(options):
        with warnings.catch_warnings(action="ignore"):  # The forecast itself gives them.
            ahead = rows_ahead(model._spec, future, options.horizon)
        if options.total or options.by:
            total_groups(model._spec, ahead, options.by)
        if options.format == "hub":
            hub_tasks(model._spec.rows, ahead.rows, model._spec.response, _reference_date(options, model))


def _reference_date(options: Namespace, model: "bp.Model") -> Any:
    rows = model._spec.rows
    return inputs.as_time(options.reference_date, rows.column(rows.time) if rows.time else None, "--reference-date")


def forecast(options: Namespace, fit: Result, future: pd.DataFrame | None, seed: int) -> "bp.Forecast":
    """Forecast from the fit. Only maximum likelihood takes `--uncertainty`, since a posterior always includes it."""
    keywords = {"uncertainty": options.uncertainty} if isinstance(fit, bp.MLEFit) else {}
    return fit.forecast(future, horizon=options.horizon, seed=seed, **keywords)


def sections(options: Namespace, model: "bp.Model", ahead: "bp.Forecast") -> list[Section]:
    spec = model._spec
    if options.format == "hub":
        table = ahead.to_hub(options.target, levels(options), _reference_date(options, model), options.samples)
        return [Section("hub", "", table)]
    summary = ahead.summary()
    caveat = " Parameters are held at their estimates; see --uncertainty." * ahead._holds_parameters
    title = f"Forecast, with seed {ahead.seed}.{caveat}\n{forecast_meaning(spec, 0.9)}"
    shown = forecast_columns(spec, summary) if options.format == "table" else summary
    result = [
        Section("forecast", title, shown, {"seed": ahead.seed}),
        *_quantiles_and_probability(options, ahead, "", spec.response),
    ]
    if options.total or options.by:
        total = ahead.total(options.by)
        result.append(Section("total", f"Total of {spec.response}; 90% intervals", total.summary()))
        result += _quantiles_and_probability(options, total, "total_", f"the total of {spec.response}")
    return result


def _quantiles_and_probability(
    options: Namespace, distribution: Distribution, prefix: str, subject: str
) -> list[Section]:
    result = []
    if wanted := levels(options):
        result.append(Section(f"{prefix}quantiles", f"Quantiles of {subject}", distribution.quantiles(wanted)))
    bounds = {side: text for side in ("above", "below") if (text := getattr(options, side)) is not None}
    if bounds:
        facts = {side: inputs.number_or_text(text) for side, text in bounds.items()}
        title = f"The chance that {subject} is " + " and ".join(f"{side} {text}" for side, text in bounds.items())
        table = distribution._table({"probability": distribution.probability(**facts).to_numpy()})
        result.append(Section(f"{prefix}probability", title, table, facts))
    return result
