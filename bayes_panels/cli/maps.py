"""The command `map`."""

from argparse import Namespace
from typing import Any

from bayes_panels.cli import inputs
from bayes_panels.cli.pictures import picture_format, save_picture


def draw(options: Namespace) -> bool:
    """Return whether the saved fit converged."""
    inputs.check_outputs(options, options.fit, options.outlines, options.future)
    picture_format(options.plot)
    saved = inputs.load_fit(options.fit)
    spec = saved._spec
    areas = inputs.read_map(options.outlines, options.map_key, spec.label_columns)
    future = inputs.read_future(options, spec.rows.frame, [*spec.rows.unit_columns, spec.rows.time, *spec.inputs])
    source: Any = saved
    if future is not None or options.horizon is not None:
        source = saved.forecast(future, horizon=options.horizon, seed=options.seed)
    save_picture(areas.plot(source, options.term, at=options.at or None), options.plot)
    return saved.converged
