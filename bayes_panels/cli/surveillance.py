"""The commands of a weekly job: `alarms` and `nowcast`. Each returns whether its fits converged."""

import warnings
from argparse import Namespace
from typing import Any

import bayes_panels as bp
from bayes_panels.api.arguments import settle_seed
from bayes_panels.cli import answers, inputs, table_options
from bayes_panels.cli.output import Section, tell_seed, write
from bayes_panels.cli.pictures import picture_format, save_picture
from bayes_panels.errors import ConvergenceWarning, InputError
from bayes_panels.posterior.records import POSTERIOR_METHODS
from bayes_panels.reporting.notes import heading, remarks

MODEL_FLAGS = ("family", "link", "time", "unit", "step", "hold_out", "prior", "levels", "array", "map_key", "method")
NOWCAST_FLAGS = ("count", "unit", "as_of", "max_delay", "step", "formula", "prior", "method", "versions", "seed")


def alarms(options: Namespace) -> bool:
    inputs.check_outputs(options, options.data)
    picture_format(options.plot)
    fit = _fit_for_alarms(options)
    rows = fit._spec.rows
    start = inputs.as_time(options.start, rows.column(rows.time) if rows.time else None, "--start")
    keywords = {} if options.recent is None else {"recent": options.recent}
    with warnings.catch_warnings(record=True, action="always") as caught:
        table = fit.alarms(start, prob=options.prob, seed=options.seed, **keywords)
    for warning in caught:
        warnings.warn(warning.message, stacklevel=1)
    count = int(table["alarm"].sum())
    title = f"{count:,} of {len(table):,} rows raise an alarm, with a p-value under {1 - options.prob:.3g}"
    facts = {"alarms": count, "prob": options.prob, "seed": options.seed}
    write([Section("alarms", title, table[table["alarm"]] if options.only else table, facts)], options.format)
    if options.plot is not None:
        save_picture(fit.plot_alarms(table), options.plot)
    return not any(issubclass(warning.category, ConvergenceWarning) for warning in caught)


def _fit_for_alarms(options: Namespace) -> "bp.Fit | bp.MLEFit":
    if options.formula is None:
        for flag in answers.given(options, MODEL_FLAGS):
            raise InputError(f"{flag} goes with --formula. A saved fit has its own model.")
        return inputs.load_fit(options.data, " For a table, give --formula and --family.")
    if options.family is None:
        raise InputError("--formula needs --family, such as negative_binomial.")
    data = inputs.read_data(options)
    model = inputs.make_model(options.formula, data, inputs.model_arguments(options, data))
    with warnings.catch_warnings(action="ignore"):  # Only the baselines' fits matter, and they warn for themselves.
        if options.method in POSTERIOR_METHODS:
            return model.fit(method=POSTERIOR_METHODS[options.method], seed=options.seed)
        return model.fit_mle(options.method or "auto")


def nowcast(options: Namespace) -> bool:
    answers.check_flags(options, has_rows=True)
    inputs.check_outputs(options, options.data)
    picture_format(options.plot)
    now = _saved_nowcast(options) if options.time is None and options.reported is None else _new_nowcast(options)
    if options.out is not None:
        now.save(options.out)
    shown = now if options.horizon is None else now.forecast(options.horizon, with_nowcast=True)
    notes = "\n".join([heading(now._request), *remarks(now._request)])
    facts = {"as_of": now.as_of, "max_delay": now.max_delay, **now.irregularities, "converged": now.converged}
    tell_seed(options, now.seed)
    write([Section("reports", notes, None, facts), *answers.sections(options, now.fit.model, shown)], options.format)
    if options.plot is not None:
        save_picture(shown.plot(), options.plot)
    if options.report is not None:
        now.report(options.report)
    return now.converged


def _saved_nowcast(options: Namespace) -> "bp.Nowcast":
    for flag in answers.given(options, NOWCAST_FLAGS):
        raise InputError(f"{flag} goes with --time and --reported. A saved nowcast has its own.")
    remedy = "For a table of reports, give --time and --reported."
    try:
        saved = bp.load(options.data)
    except InputError as error:
        raise InputError(f"{error} {remedy}") from None
    if not isinstance(saved, bp.Nowcast):
        raise InputError(f"{options.data!r} holds a fit, not a nowcast. {remedy}")
    return saved


def _new_nowcast(options: Namespace) -> "bp.Nowcast":
    if options.time is None or options.reported is None:
        raise InputError("A nowcast needs --time and --reported: the columns that date each event and its report.")
    names = [options.time, options.reported, *options.unit, *filter(None, [options.count])]
    reports = inputs.read_source(options.data, columns=names, numbered=True, **table_options.options(options))
    keywords: dict[str, Any] = {"time": options.time, "count": options.count, "unit": options.unit or None}
    reported = options.reported
    if options.versions:
        if options.count is None:
            raise InputError("--versions needs --count, the column of the counts as they stood.")
        reports, reported = bp.reports_from(reports, as_of=reported, **keywords), "reported"
    return bp.nowcast(
        reports,
        reported=reported,
        as_of=inputs.as_time(options.as_of, reports.get(reported), "--as-of"),
        max_delay=options.max_delay,
        step=inputs.number_or_text(options.step),
        formula=options.formula,
        priors=inputs.priors(options),
        method=options.method or "auto",
        seed=settle_seed(options.seed),
        **keywords,
    )
