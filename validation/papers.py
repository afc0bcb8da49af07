"""Rerun the modules of model_zoo/ that have published figures, and write their sections of docs/papers.md."""

import contextlib
import importlib
import io
import math
import re
import warnings
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

import bayes_panels as bp
from bayes_panels.many.tasks import run_tasks
from model_zoo.comparison import Tables
from validation.helpers import measure, report, scripts
from validation.helpers.report import prose

SHOWN_IN_FULL = {"boat_race": "parameters"}  # The page shows this table, and the records hold all of them.


def cell(value: Any) -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, tuple):
        return ", ".join(map(cell, value))
    if pd.isna(value):
        return ""
    if not isinstance(value, Real):
        return str(value).removesuffix(" 00:00:00")
    if float(value).is_integer():
        return f"{value:.0f}"
    return f"{value:.3g}" if abs(value) < 0.001 else f"{value:.{4 if abs(value) < 100 else 3}f}"


def markdown(table: pd.DataFrame | pd.Series) -> str:
    table = pd.DataFrame(table)
    table = table.assign(**{name: table[name].round() for name in ("ess_bulk", "ess_tail") if name in table})
    rows = [[cell(value) for value in row] for row in table.itertuples(index=False)]
    header = [cell(name) for name in table.columns]
    if table.index.name is not None or not isinstance(table.index, pd.RangeIndex):
        header.insert(0, ", ".join(str(name) for name in table.index.names if name is not None))
        for row, key in zip(rows, table.index, strict=True):
            row.insert(0, f"`{key}`" if isinstance(key, str) and re.search(r"[\[_]", key) else cell(key))
    return report.table(header, rows)


def agreement(tables: Tables) -> str:
    """Say how far our estimates lie from the published ones, or nothing if the tables hold none."""
    renamed = [table.rename(columns={"estimate": "mle", "se": "mle_se"}) for table in tables.values()]
    estimates = [table for table in renamed if {"published", "mle", "mle_se"} <= set(table)]
    if not estimates:
        return ""
    rows = pd.concat(estimates).dropna(subset="published")

    def bound(column: str) -> str:
        largest = ((rows[column] - rows["published"]).abs() / rows["mle_se"]).max()
        return f"{max(math.ceil(100 * largest), 1) / 100:.2f}"

    posterior = f", and the posterior means within {bound('posterior_mean')}" if "posterior_mean" in rows else ""
    return prose(f"Our estimates lie within {bound('mle')} standard errors of the published ones{posterior}.")


def section(name: str, tables: Tables, notes: list[str]) -> dict[str, list[str]]:
    """Return a module's blocks for the page, and the details for its record."""
    blocks = [(importlib.import_module(f"model_zoo.{name}").__doc__ or "").strip(), agreement(tables)]
    details = []
    for title, table in tables.items():
        if title == SHOWN_IN_FULL.get(name):
            blocks.append(markdown(table))
        elif any("published" in str(heading) for heading in (*table.columns, *table.index)):
            details += [f"**{title[0].upper()}{title[1:]}**", markdown(table)]
    blocks += [prose(f"The run warned: {note}") for note in notes]
    return {"blocks": [block for block in blocks if block], "details": details}


def run_module(name: str, seed: int) -> dict[str, list[str]]:
    """Run one module. It sets its own seed."""
    with warnings.catch_warnings(record=True, action="always") as caught, contextlib.redirect_stdout(io.StringIO()):
        tables = importlib.import_module(f"model_zoo.{name}").main()
    ours = (bp.ConvergenceWarning, bp.ModelWarning)
    notes = dict.fromkeys(str(warning.message) for warning in caught if issubclass(warning.category, ours))
    return section(name, tables, list(notes))


def has_published_figures(name: str) -> bool:
    return "\nPublished: " in (importlib.import_module(f"model_zoo.{name}").__doc__ or "")


def main() -> None:
    parser = report.parser(__doc__)
    scripts.add_selection(parser)
    parser.add_argument("--workers", type=int, default=1, metavar="N", help="modules at a time (default 1)")
    options, failed = parser.parse_args(), []
    compared = {name: about for name, about in scripts.discover("model_zoo").items() if has_published_figures(name)}
    chosen = scripts.select(parser, options, compared)
    for record in run_tasks(run_module, {name: name for name in chosen}, workers=options.workers):
        name = str(record.label)
        measure.progress(f"{name}: {record.error or report.duration(record.seconds)}")
        if record.error:
            failed.append(name)
        else:
            report.publish("papers.md", "papers", **record.value, quick=options.quick, options=name, section=name)
    scripts.exit_if_failed(failed)


if __name__ == "__main__":
    main()
