"""The command `growth`: a forecast of a seasonal epidemic's weekly counts."""

from argparse import Namespace

import pandas as pd

import bayes_panels as bp
from bayes_panels.api.arguments import settle_seed
from bayes_panels.cli import answers, inputs, table_options
from bayes_panels.cli.output import tell_seed, write
from bayes_panels.cli.pictures import picture_format, save_picture


def growth(options: Namespace) -> bool:
    answers.check_flags(options, has_rows=True)
    inputs.check_outputs(options, options.data, options.history)
    picture_format(options.plot)
    names = [options.count, options.time, *options.unit, *filter(None, [options.exposure])]

    def read(source: str) -> pd.DataFrame:
        return inputs.read_source(source, columns=names, numbered=True, **table_options.options(options))

    forecast = bp.growth_forecast(
        read(options.data),
        count=options.count,
        time=options.time,
        horizon=options.horizon,
        unit=options.unit or None,
        exposure=options.exposure,
        history=None if options.history is None else read(options.history),
        holiday=options.holiday,
        seed=settle_seed(options.seed),
    )
    tell_seed(options, forecast.seed)
    write(answers.sections(options, forecast._table_model, forecast), options.format)
    if options.plot is not None:
        save_picture(forecast.plot(), options.plot)
    return forecast.converged
