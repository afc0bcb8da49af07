"""Rerun the modules of model_zoo/ that have published figures, and write their tables to docs/papers.md."""

import contextlib
import importlib
import io
import re
import warnings
from collections import defaultdict
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

import bayes_panels as bp
from bayes_panels.many.tasks import run_tasks
from validation.helpers import measure, report, scripts
from validation.helpers.report import prose

PAGE = report.ROOT / "docs" / "papers.md"
SECTION = re.compile(r"<!-- zoo (\w+): (.*?) -->\n\n(.*?)\n\n<!-- end zoo -->", re.DOTALL)
Sections = dict[str, tuple[str, str]]  # by module: where it was measured, and its text
INTRODUCTION = """\
# The papers' tables

Each section sets published figures beside our maximum-likelihood estimate (MLE) and our posterior, and says where they
differ and why. A posterior has the default priors and settings, with seed 1. Data that are not public are simulated,
and called so.

The models are the generalised linear model (GLM), the generalised linear mixed model (GLMM), and feedback from a
generalised linear autoregressive moving average (GLARMA). The [glossary](glossary.md) has the rest: maximum likelihood
(ML), adaptive Gauss-Hermite quadrature (AGQ), expectation-maximisation (EM), Akaike's information criterion (AIC) and
the deviance information criterion (DIC).

Each section is a module of `model_zoo/`. `python -m model_zoo.asthma` prints one, and
`python -m validation.papers asthma` writes it here."""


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


def run_module(name: str, seed: int) -> dict[str, str]:
    """The modules have their own seed."""
    module = importlib.import_module(f"model_zoo.{name}")
    with warnings.catch_warnings(record=True, action="always") as caught, contextlib.redirect_stdout(io.StringIO()):
        tables = module.main()
    blocks = [(module.__doc__ or "").strip()]
    for title, table in tables.items():
        if any("published" in str(name) for name in (*table.columns, *table.index)):
            blocks += [f"**{title[0].upper()}{title[1:]}**", markdown(table)]
    ours = (bp.ConvergenceWarning, bp.ModelWarning)
    notes = dict.fromkeys(str(found.message) for found in caught if issubclass(found.category, ours))
    return {"text": "\n\n".join([*blocks, *(prose(f"The run warned: {note}") for note in notes)])}


def read_sections(text: str) -> Sections:
    return {name: (place, body) for name, place, body in SECTION.findall(text)}


def has_published_figures(name: str) -> bool:
    return "\nPublished: " in (importlib.import_module(f"model_zoo.{name}").__doc__ or "")


def page_text(zoo: dict[str, str], sections: Sections) -> str:
    blocks, places = [INTRODUCTION], defaultdict(list)
    for name in filter(has_published_figures, zoo):
        blocks.append(f"## {name.replace('_', ' ').capitalize()}")
        if name in sections:
            place, body = sections[name]
            places[place].append(f"`{name}`")
            blocks.append(f"<!-- zoo {name}: {place} -->\n\n{body}\n\n<!-- end zoo -->")
        else:
            blocks += [prose(zoo[name]), "Left out of the run that wrote this page. To add it:"]
            blocks.append(f"    python -m validation.papers {name}")
    others = [
        [f"`python -m model_zoo.{name}`", about] for name, about in zoo.items() if not has_published_figures(name)
    ]
    blocks += ["## More analyses", "These have no published estimates to compare with. Each command prints its tables."]
    blocks += [report.table(["Command", "Analysis"], others), "## Versions and hardware"]
    blocks += [prose(f"{', '.join(names)}: {place}" if len(places) > 1 else place) for place, names in places.items()]
    return "\n\n".join(blocks) + "\n"


def main() -> None:
    parser = report.parser(__doc__)
    scripts.add_selection(parser)
    parser.add_argument("--workers", type=int, default=1, metavar="N", help="modules at a time (default 1)")
    given, zoo = parser.parse_args(), scripts.discover("model_zoo")
    compared = {name: about for name, about in zoo.items() if has_published_figures(name)}
    chosen = scripts.select(parser, given, compared)
    sections, failed = read_sections(PAGE.read_text(encoding="utf-8")) if PAGE.exists() else {}, []
    for record in run_tasks(run_module, {name: name for name in chosen}, workers=given.workers):
        measure.progress(f"{record.label}: {record.error or report.duration(record.seconds)}")
        if record.error:
            failed.append(record.label)
        elif given.quick:  # the modules have no smaller sizes
            print(record.value["text"], end="\n\n")
        else:
            sections[record.label] = report.environment({}), record.value["text"]
            PAGE.write_text(page_text(zoo, sections), encoding="utf-8")
    scripts.exit_if_failed(failed)


if __name__ == "__main__":
    main()
