"""The subcommands. Each returns whether its fits converged."""

import os
from argparse import Namespace
from typing import Any

import pandas as pd

import bayes_panels as bp
from bayes_panels.api.arguments import settle_seed
from bayes_panels.cli import answers, each, inputs, sections
from bayes_panels.cli.changes import read_changes
from bayes_panels.cli.output import Section, tell_seed, write
from bayes_panels.errors import InputError, warn
from bayes_panels.posterior.records import POSTERIOR_METHODS
from bayes_panels.report.answers import change_name, expected_name

SAMPLER_OPTIONS = ("draws", "tune", "chains", "cores", "target_accept")
MLE_OPTIONS = ("points", "max_iterations", "information", "start", "cluster")


def datasets(options: Namespace) -> bool:
    catalog = bp.datasets.catalog().reset_index()
    shown = catalog[["name", "rows", "description"]] if options.format == "table" else catalog
    write([Section("datasets", "Data sets", shown)], options.format)
    return True


def _given(options: Namespace, names: tuple[str, ...], unused: str = "") -> dict[str, Any]:
    """Return the options among `names` that were given. Refuse any if `unused` says why they do not apply."""
    given = {name: value for name in names if (value := getattr(options, name)) not in (None, [])}
    if given and unused:
        raise InputError(f"--{next(iter(given)).replace('_', '-')} {unused}")
    return given


def fit(options: Namespace) -> bool:
    answers.check_flags(options)
    by_posterior = options.method in POSTERIOR_METHODS
    posterior_method = POSTERIOR_METHODS.get(options.method, "nuts")
    samples = by_posterior or options.cross_check
    maximises = not by_posterior or options.cross_check
    threads = ("cores",) if options.method == "agq" and not samples else ()
    for_sampler = tuple(name for name in SAMPLER_OPTIONS if name not in threads)
    settings = _given(
        options, for_sampler, "" if samples else "sets the sampler, which maximum likelihood does not use."
    )
    if posterior_method == "approximate":
        _given(options, ("tune", "chains", "target_accept"), "sets the sampler, which the approximation does not use.")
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
        # A fit of each series reads `points` itself.
        settings |= {name: value for name, value in search.items() if name != "points"}
        future = inputs.read_future(options, data, inputs.mentioned(options))
        return each.run(options, data.reset_index(drop=True), arguments, settings, future)

    model = inputs.make_model(options.formula, data, arguments)
    seed = settle_seed(options.seed)
    future = _read_future(options, model)
    answers.check_request(options, model, future)
    sections.check_request(options, model)
    if samples and posterior_method == "nuts":
        from bayes_panels.posterior.start import prepare_sampler

        prepare_sampler(model._spec)
    mle = _maximise(model, "auto" if by_posterior else options.method, search, seed) if maximises else None
    posterior = model.fit(method=posterior_method, seed=seed, **settings) if samples else None
    main_fit, other_fit = (posterior, mle) if by_posterior else (mle, posterior)
    assert main_fit
    tell_seed(options, seed, drawn=samples or answers.is_wanted(options) or options.method == "mcem")
    _finish_fit(options, main_fit, other_fit, future, seed)
    return main_fit.converged and (other_fit is None or other_fit.converged)


def _maximise(model: "bp.Model", method: str, search: dict[str, Any], seed: int) -> "bp.MLEFit":
    options: dict[str, Any] = {"seed": seed} if method == "mcem" else {}
    return model.fit_mle(method, **search, **options)


def _finish_fit(options: Namespace, main_fit: Any, other_fit: Any, future: pd.DataFrame | None, seed: int) -> None:
    fits = sorted(filter(None, (main_fit, other_fit)), key=lambda result: isinstance(result, bp.MLEFit))
    shown = [sections.of_model(main_fit.model, seed=seed), *(sections.of_fit(options, fitted) for fitted in fits)]
    shown += sections.of_smooths(options, main_fit)
    shown += [sections.of_cross_check(*fits)] if other_fit else []
    try:  # The fit is saved first, and printed even if that fails: it may have taken hours.
        if options.out is not None:
            main_fit.save(options.out)
        shown += sections.of_excess(options, main_fit)
        ahead = answers.forecast(options, main_fit, future, seed) if answers.is_wanted(options) else None
        shown += answers.sections(options, main_fit.model, ahead) if ahead else []
    except InputError:
        write(shown, options.format)
        raise
    write(shown, options.format)
    if options.report is not None:
        main_fit.report(options.report, cross_check=other_fit or True, forecast=ahead or True, seed=seed)


def forecast(options: Namespace) -> bool:
    answers.check_flags(options)
    inputs.check_outputs(options, options.fit, options.future)
    saved = inputs.load_fit(options.fit)
    seed = settle_seed(options.seed)
    ahead = answers.forecast(options, saved, _read_future(options, saved.model), seed)
    tell_seed(options, seed)
    write(answers.sections(options, saved.model, ahead), options.format)
    if options.report is not None:
        saved.report(options.report, forecast=ahead, seed=seed)
    return saved.converged


def contrast(options: Namespace) -> bool:
    saved = inputs.load_fit(options.fit)
    spec = saved._spec
    change = read_changes(options.change, spec.rows.frame)
    rows = None if options.rows is None else inputs.read_like(options, options.rows, spec.rows.frame, spec.rows.frame)
    settings = {name: getattr(options, name) for name in ("scale", "effects", "combine", "prob", "seed")}
    settings |= {name: True for name in ("sides", "cumulative", "draws") if getattr(options, name)}
    result = saved.contrast(change, by=options.by, rows=rows, **settings)
    subject = expected_name(spec, is_summed=options.combine == "sum")
    changed = " and ".join(change_name(name, given) for name, given in change.items())
    if options.draws:
        heading, table = f"{result.attrs['heading']}; draws", result.to_dataframe().reset_index().drop(columns="row")
    else:
        heading, table = f"{result.columns.name}; {100 * options.prob:g}% intervals", result.rename_axis(columns=None)
    title = f"The {subject}, with {changed}: {heading}"
    write([Section("contrast", title, table, {"change": change, **settings})], options.format)
    return saved.converged


def update(options: Namespace) -> bool:
    """The fit is saved last, so that a job that fails can be run again as it is."""
    answers.check_flags(options)
    is_in_place = options.out is None or os.path.realpath(options.out) == os.path.realpath(options.fit)
    options.out = options.out or options.fit
    saved = inputs.load_fit(options.fit)
    inputs.check_outputs(options, None if is_in_place else options.fit, options.data, options.future)
    seed = settle_seed(options.seed)
    future = _read_future(options, saved.model)
    sections.check_request(options, saved.model)
    extra = saved._inference.extra_columns
    past = saved._spec.rows.frame.assign(**{name: saved.model._data[name].array for name in extra})
    labels = [*saved._spec.label_columns, *extra]
    rows = inputs.read_like(options, options.data, past, past, past.columns.difference(labels))
    updated = saved.update(rows, replace=options.replace, seed=seed)
    ahead = answers.forecast(options, updated, future, seed) if answers.is_wanted(options) else None
    shown = [sections.of_model(updated.model, seed=seed), sections.of_fit(options, updated)]
    shown += sections.of_smooths(options, updated) + sections.of_excess(options, updated)
    shown += answers.sections(options, updated.model, ahead) if ahead else []
    if options.report is not None:
        updated.report(options.report, forecast=ahead or True, seed=seed)
    tell_seed(options, seed)
    write(shown, options.format)
    if is_in_place and saved.converged and not updated.converged:
        warn(f"{options.fit} was left as it was, since the new fit did not converge. To keep that one, give --out.")
    else:
        updated.save(options.out)
    return updated.converged


def show(options: Namespace) -> bool:
    if options.by and not options.excess:
        raise InputError("--by goes with --excess.")
    inputs.check_outputs(options, options.fit)
    saved = inputs.load_fit(options.fit)
    shown = [sections.of_model(saved.model, versions=saved.versions), sections.of_fit(options, saved)]
    write(shown + sections.of_smooths(options, saved) + sections.of_excess(options, saved), options.format)
    if options.report is not None:
        saved.report(options.report)
    return saved.converged


def _read_future(options: Namespace, model: "bp.Model") -> pd.DataFrame | None:
    rows = model._spec.rows
    return inputs.read_future(options, rows.frame, [*rows.unit_columns, rows.time, *model._spec.inputs])
