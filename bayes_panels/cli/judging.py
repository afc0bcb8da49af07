"""The commands that score and pool saved fits: `validate`, `compare` and `ensemble`."""

from argparse import Namespace
from typing import Any

import pandas as pd

import bayes_panels as bp
from bayes_panels.api.arguments import settle_seed
from bayes_panels.api.ensembles import read_weights
from bayes_panels.cli import answers, inputs
from bayes_panels.cli.output import Section, tell_seed, write
from bayes_panels.cli.pictures import picture_format, save_picture
from bayes_panels.errors import InputError

Fits = dict[str, "bp.Fit | bp.MLEFit"]


def validate(options: Namespace) -> bool:
    inputs.check_outputs(options, options.fit, options.versions)
    picture_format(options.plot)
    saved = inputs.load_fit(options.fit)
    seed = settle_seed(options.seed)
    validation = saved.validate(**_request(options, {options.fit: saved}, seed))
    facts = {"horizon": options.horizon, "start": options.start, "seed": seed}
    title = f"Mean scores by the steps ahead; seed {seed}"
    shown = [Section("validate", title, validation.summary().reset_index(), facts)]
    if options.relative:
        title = "Relative to the naive baseline; lower is better"
        shown.append(Section("relative", title, validation.relative()))
        shown.append(Section("relative_by_step", "By the steps ahead", validation.relative("step")))
        if units := validation._backtest.unit_columns:
            shown.append(Section("relative_by_unit", "By unit", validation.relative(units)))
    tell_seed(options, seed)
    write(shown, options.format)
    if options.plot is not None:
        save_picture(validation.plot(), options.plot)
    return saved.converged


def compare(options: Namespace) -> bool:
    if len(set(options.fits)) < max(len(options.fits), 2):
        raise InputError("compare takes two or more saved fits, each once. For one alone, use validate.")
    fits = {path: inputs.load_fit(path) for path in options.fits}
    seed = settle_seed(options.seed)
    request = _request(options, fits, seed)
    if options.ensemble is None:
        table = bp.compare(fits, score=options.score, **request)
    else:
        _require_score(options.ensemble, options.score)
        members = _validated(fits, request)
        weights = {"equal weights": None, "stacked weights": options.score}
        pools = {name: bp.ensemble(members, rule, method=options.ensemble, seed=seed) for name, rule in weights.items()}
        table = bp.compare(members | pools, score=options.score)
    facts = {"score": options.score, "horizon": options.horizon, "start": options.start, "seed": seed}
    title = "Forecasts {horizon} ahead, ranked by {score}; seed {seed}".format(**facts)
    tell_seed(options, seed)
    write([Section("compare", title, table.reset_index(), facts)], options.format)
    return all(saved.converged for saved in fits.values())


def ensemble(options: Namespace) -> bool:
    if len(set(options.fits)) < max(len(options.fits), 2):
        raise InputError("ensemble takes two or more saved fits, each once. For one alone, use forecast.")
    for flag in () if options.stack else answers.given(options, ("start", "versions", "as_of")):
        raise InputError(f"{flag} is for the validation behind stacked weights. Add --stack.")
    _require_score(options.method, options.stack)
    saved = {path: bp.load(path) for path in options.fits}
    fits = {path: member for path, member in saved.items() if not isinstance(member, bp.Nowcast)}
    nowcasts = {path: member for path, member in saved.items() if isinstance(member, bp.Nowcast)}
    for flag in answers.given(options, ("future", "impute", "stack")) if nowcasts else ():
        raise InputError(f"{flag} is for fits, but {next(iter(nowcasts))!r} holds a nowcast.")
    if fits and not answers.is_wanted(options):
        raise InputError("Say what to forecast, with --horizon, --future or --impute.")
    answers.check_flags(options, has_rows=True)
    given = None if options.weights is None else [inputs.number_or_text(text) for text in options.weights.split(",")]
    weights = read_weights(given, options.fits)
    seed = settle_seed(options.seed)
    members = _members(options, fits, nowcasts, seed)
    pooled = bp.ensemble(members, weights, method=options.method, seed=seed)  # A mismatch shows before any validation.
    if options.stack:
        weights = bp.stack(
            _validated(fits, _request(options, fits, seed)), options.stack, method=options.method
        ).to_numpy()
        pooled = bp.ensemble(members, weights, method=options.method, seed=seed)
    models = [member.fit.model if isinstance(member, bp.Nowcast) else member.model for member in saved.values()]
    model = next((model for model in models if model._spec is pooled._spec), models[0])
    title = f"Weights of the {options.method} pool" + f", stacked by {options.stack}" * bool(options.stack)
    table = pd.DataFrame({"model": options.fits, "weight": weights})
    tell_seed(options, seed)
    shown = Section("weights", title, table, {"method": options.method, "stack": options.stack})
    write([shown, *answers.sections(options, model, pooled)], options.format)
    return all(member.converged for member in saved.values())


def _members(options: Namespace, fits: Fits, nowcasts: dict[str, "bp.Nowcast"], seed: int) -> dict[str, "bp.Forecast"]:
    future = None
    if options.future is not None:
        past, needed = _fitted_columns(fits)
        future = inputs.read_future(options, past, needed)
    members: dict[str, bp.Forecast] = {}
    for path in options.fits:
        try:
            if path in fits:
                members[path] = answers.forecast(options, fits[path], future, seed)
            elif options.horizon is None:
                members[path] = nowcasts[path]
            else:
                members[path] = nowcasts[path].forecast(options.horizon, with_nowcast=True)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
    return members


def _fitted_columns(fits: Fits) -> tuple[pd.DataFrame, list[str | None]]:
    """Return the columns of all the fits, which give a file's their types, and the names that a forecast needs."""
    specs = [fit._spec for fit in fits.values()]
    past = pd.concat([spec.rows.frame.reset_index(drop=True) for spec in specs], axis=1)
    needed = [name for spec in specs for name in (*spec.rows.unit_columns, spec.rows.time, *spec.inputs)]
    return past.loc[:, ~past.columns.duplicated()], list(dict.fromkeys(needed))


def _require_score(method: str, score: str | None) -> None:
    if method == "quantile" and score == "log_score":
        raise InputError("An average of quantiles has no log score. Choose the score wis or crps.")


def _request(options: Namespace, fits: Fits, seed: int) -> dict[str, Any]:
    """Return the keywords of `validate`."""
    spec = next(iter(fits.values()))._spec
    start = inputs.as_time(options.start, spec.rows.column(spec.rows.time) if spec.rows.time else None, "--start")
    request = {"start": start, "horizon": 1 if options.horizon is None else options.horizon, "seed": seed}
    if options.versions is None:
        if options.as_of is not None:
            raise InputError("--as-of names a column of the versions. Add --versions.")
        return request
    as_of = options.as_of or "as_of"
    past, needed = _fitted_columns(fits)
    responses = sorted(spec.formula.response.names)
    versions = inputs.read_like(options, options.versions, past, [*needed, *responses], responses, others=[as_of])
    return request | {"versions": versions, "as_of": as_of}


def _validated(fits: Fits, request: dict[str, Any]) -> dict[str, "bp.Validation"]:
    """Validate every fit from one start."""
    validations = {}
    for path, fit in fits.items():
        validations[path] = fit.validate(**request)
        request = request | {"start": validations[path].origins.index[0]}
    return validations
