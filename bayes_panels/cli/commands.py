"""What each subcommand does. Each returns whether its fits converged."""

import sys
from argparse import Namespace
from typing import Any

import pandas as pd

import bayes_panels as bp
from bayes_panels.api.arguments import settle_seed
from bayes_panels.api.forecast import rows_ahead
from bayes_panels.cli import each, inputs
from bayes_panels.cli.output import Section, write
from bayes_panels.errors import InputError

SAMPLER_OPTIONS = ("draws", "tune", "chains", "cores", "target_accept")
MLE_OPTIONS = ("points", "max_iterations", "information", "start")


def datasets(options: Namespace) -> bool:
    catalog = bp.datasets.catalog().reset_index()
    shown = catalog[["name", "rows", "description"]] if options.format == "table" else catalog
    write([Section("datasets", "Data sets", shown)], options.format)
    return True


def _given(options: Namespace, names: tuple[str, ...], unused: str = "") -> dict[str, Any]:
    """The flags among `names` that were given. Where `unused` says why none applies, one is an error."""
    found = {name: value for name in names if (value := getattr(options, name)) not in (None, [])}
    if found and unused:
        raise InputError(f"--{next(iter(found)).replace('_', '-')} {unused}")
    return found


def fit(options: Namespace) -> bool:
    by_posterior = options.method == "posterior"
    samples = by_posterior or options.cross_check
    maximises = not by_posterior or options.cross_check
    threads = ("cores",) if options.method == "agq" and not samples else ()
    for_sampler = tuple(name for name in SAMPLER_OPTIONS if name not in threads)
    settings = _given(
        options, for_sampler, "" if samples else "sets the sampler, which maximum likelihood does not use."
    )
    search = _given(
        options,
        MLE_OPTIONS + threads,
        "" if maximises else "is for maximum likelihood. Add --method or --cross-check.",
    )
    if "start" in search:
        search["start"] = inputs.pairs(search["start"], "--start", 'LABEL=VALUE, as in "ar1_rho=0.5"')
    if options.each is None:
        _given(options, ("workers", "scheduler"), "goes with --each.")
        inputs.check_outputs(options, options.data, options.future)
    data = inputs.read_data(options)
    arguments = inputs.model_arguments(options, data)
    if options.each is not None:
        settings |= {name: value for name, value in search.items() if name != "points"}  # which it reads itself
        future = inputs.read_future(options, data, inputs.mentioned(options))
        return each.run(options, data.reset_index(drop=True), arguments, settings, future)

    model = inputs.make_model(options.formula, data, arguments)
    seed = settle_seed(options.seed)
    future = _read_future(options, model)
    forecasts = future is not None or options.horizon is not None
    if forecasts:  # so that a fault in the request shows before any sampling
        rows_ahead(model._spec, future, options.horizon)
    if samples:
        from bayes_panels.posterior.start import prepare_sampler

        prepare_sampler(model._spec)
    mle = _maximise(model, "auto" if by_posterior else options.method, search, seed) if maximises else None
    posterior = model.fit(seed=seed, **settings) if samples else None
    source, other = (posterior, mle) if by_posterior else (mle, posterior)
    assert source
    _tell_seed(options, seed, drawn=samples or forecasts or options.method == "mcem")
    _finish_fit(options, source, other, future, seed)
    return source.converged and (other is None or other.converged)


def _maximise(model: "bp.Model", method: str, search: dict[str, Any], seed: int) -> "bp.MLEFit":
    return model.fit_mle(method, **search, **({"seed": seed} if method == "mcem" else {}))


def _finish_fit(options: Namespace, source: Any, other: Any, future: pd.DataFrame | None, seed: int) -> None:
    from bayes_panels.cli import sections

    fits = sorted(filter(None, (source, other)), key=lambda found: isinstance(found, bp.MLEFit))
    shown = [sections.of_model(source.model, seed=seed), *map(sections.of_fit, fits)]
    shown += [sections.of_cross_check(*fits)] if other else []
    try:  # The fit is saved first, and printed even if that fails: it may have taken hours.
        if options.out is not None:
            source.save(options.out)
        ahead = None
        if future is not None or options.horizon is not None:
            ahead = source.forecast(future, horizon=options.horizon, seed=seed)
            shown.append(sections.of_forecast(ahead))
    except InputError:
        write(shown, options.format)
        raise
    write(shown, options.format)
    if options.report is not None:
        source.report(options.report, cross_check=other or True, forecast=ahead or True, seed=seed)


def forecast(options: Namespace) -> bool:
    from bayes_panels.cli import sections

    inputs.check_outputs(options, options.fit, options.future)
    saved = bp.load(options.fit)
    seed = settle_seed(options.seed)
    ahead = saved.forecast(_read_future(options, saved.model), horizon=options.horizon, seed=seed)
    _tell_seed(options, seed)
    write([sections.of_forecast(ahead)], options.format)
    if options.report is not None:
        saved.report(options.report, forecast=ahead, seed=seed)
    return saved.converged


def show(options: Namespace) -> bool:
    from bayes_panels.cli import sections

    inputs.check_outputs(options, options.fit)
    saved = bp.load(options.fit)
    write([sections.of_model(saved.model, versions=saved.versions), sections.of_fit(saved)], options.format)
    if options.report is not None:
        saved.report(options.report)
    return saved.converged


def compare(options: Namespace) -> bool:
    if len(set(options.fits)) < max(len(options.fits), 2):
        raise InputError("compare takes two or more saved fits, each once.")
    fits = {path: bp.load(path) for path in options.fits}
    seed = settle_seed(options.seed)
    rows = fits[options.fits[0]]._spec.rows
    start = inputs.as_time(options.start, rows.column(rows.time) if rows.time else None)
    table = bp.compare(fits, start=start, horizon=options.horizon, score=options.score, seed=seed)
    facts = {"score": options.score, "horizon": options.horizon, "start": options.start, "seed": seed}
    title = "Forecasts {horizon} ahead, ranked by {score}; seed {seed}".format(**facts)
    _tell_seed(options, seed)
    write([Section("compare", title, table.reset_index(), facts)], options.format)
    return all(saved.converged for saved in fits.values())


def _read_future(options: Namespace, model: "bp.Model") -> pd.DataFrame | None:
    rows = model._spec.rows
    return inputs.read_future(options, rows.frame, [*rows.unit_columns, rows.time, *model._spec.inputs])


def _tell_seed(options: Namespace, seed: int, *, drawn: bool = True) -> None:
    """CSV has no place for it."""
    if drawn and options.seed is None and options.format == "csv":
        print(f"seed {seed}", file=sys.stderr)
