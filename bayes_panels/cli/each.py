"""`fit --each COL`: one fit for each series of a table."""

import sys
from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING, Any

from bayes_panels.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

SINGLE_FIT_FLAGS = (
    *("cross_check", "report", "uncertainty", "above", "below", "exponentiate", "edf"),
    *("hold_out", "excess", "impute", "window"),
)


def add_arguments(parser: ArgumentParser) -> None:
    many = parser.add_argument_group("many series")
    many.add_argument(
        "--each", metavar="COL", help="fit each series of this column on its own; --out then names a folder to resume"
    )
    executor = many.add_mutually_exclusive_group()
    executor.add_argument("--workers", type=int, metavar="N", help="local processes; by default one for each core")
    executor.add_argument("--scheduler", metavar="ADDRESS", help="run on the Dask cluster at this address instead")


def run(
    options: Namespace,
    data: "pd.DataFrame",
    model_arguments: dict[str, Any],
    settings: dict[str, Any],
    future: "pd.DataFrame | None",
) -> bool:
    """Fit each series and write the results. Return whether every series has a fit that converged."""
    from bayes_panels.cli import answers
    from bayes_panels.cli.output import Section, write
    from bayes_panels.data.frames import beside
    from bayes_panels.families import find_family
    from bayes_panels.many import fit_many
    from bayes_panels.posterior.records import POSTERIOR_METHODS
    from bayes_panels.report.words import OF_THE_OUTCOME

    for flag in answers.given(options, SINGLE_FIT_FLAGS) + ["--format hub"] * (options.format == "hub"):
        raise InputError(f"{flag} is for one fit. Leave it out, or leave out --each.")
    if options.points is not None and options.method in POSTERIOR_METHODS:
        raise InputError("--points goes with --method agq.")
    fits = fit_many(
        options.formula,
        data,
        each=options.each,
        **model_arguments,
        method=options.method,
        horizon=options.horizon,
        future=future,
        quantiles=answers.levels(options),
        total=options.by or options.total,
        folder=options.out,
        workers=options.workers,
        client=options.scheduler,
        seed=options.seed,
        points=options.points,
        **settings,
    )
    if len(fits.failures) == len(fits):
        raise InputError(f"Every series failed. The first: {next(iter(fits.failures.values()))}")
    # Times and resumption are left out, so that one seed prints one result.
    diagnostics = fits.diagnostics.drop(columns=["seconds", "resumed"])
    diagnostics = beside(diagnostics.index.to_frame(index=False), diagnostics.reset_index(drop=True))
    facts = {"formula": options.formula, "family": options.family, "each": options.each, "seed": fits.seed}
    key, title = ("posterior", "Posterior") if options.method in POSTERIOR_METHODS else ("mle", "Maximum likelihood")
    title = "Approximate posterior" if options.method == "approximate" else title
    sections = [
        Section("model", repr(fits), None, facts),
        Section(key, f"{title}; 90% intervals", fits.summary().reset_index(), {"converged": fits.converged}),
    ]
    if options.horizon is not None or future is not None:
        table = fits.forecasts()
        if options.format == "table" and find_family(options.family, options.link, has_modifier=False).support.binary:
            table = table.drop(columns=OF_THE_OUTCOME)
        sections.append(Section("forecast", "Forecast; 90% intervals", table))
    if options.quantiles is not None:
        sections.append(Section("quantiles", "Quantiles", fits.quantiles()))
    if options.by or options.total:
        sections.append(Section("total", "Totals; 90% intervals", fits.totals()))
    sections.append(Section("series", "Series", diagnostics))
    if options.seed is None and options.format == "csv":
        print(f"seed {fits.seed}", file=sys.stderr)
    write(sections, options.format)
    return fits.converged
