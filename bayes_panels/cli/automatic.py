"""The command `auto`: a forecast of counts from a table alone."""

from argparse import Namespace

import bayes_panels as bp
from bayes_panels.api.arguments import settle_seed
from bayes_panels.cli import answers, inputs, table_options
from bayes_panels.cli.output import Section, tell_seed, write
from bayes_panels.cli.pictures import picture_format, save_picture


def auto(options: Namespace) -> bool:
    answers.check_flags(options, has_rows=True)
    inputs.check_outputs(options, options.data, options.neighbours)
    picture_format(options.plot)
    names = [options.count, options.time, *options.unit, *filter(None, [options.exposure])]
    forecast = bp.auto_forecast(
        inputs.read_source(options.data, columns=names, numbered=True, **table_options.options(options)),
        count=options.count,
        time=options.time,
        horizon=options.horizon,
        unit=options.unit or None,
        exposure=options.exposure,
        neighbours=options.neighbours and inputs.read_labelled(options.neighbours, options, options.unit),
        period=options.period,
        step=inputs.number_or_text(options.step),
        seed=settle_seed(options.seed),
    )
    facts = {"formulas": forecast.formulas.to_dict("records"), "notes": forecast.notes, "converged": forecast.converged}
    models = Section("models", forecast._account(), None, facts)
    tell_seed(options, forecast.seed)
    write([models, *answers.sections(options, forecast._table_model, forecast)], options.format)
    if options.plot is not None:
        save_picture(forecast.plot(), options.plot)
    return forecast.converged
