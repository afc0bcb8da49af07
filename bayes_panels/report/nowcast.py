"""The page of a nowcast."""

from collections.abc import Callable
from dataclasses import dataclass

import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.figure import Figure

from bayes_panels.model.specification import Specification
from bayes_panels.report import words
from bayes_panels.report.answers import plain
from bayes_panels.report.content import Outcome
from bayes_panels.report.markup import fill, table
from bayes_panels.report.page import Block
from bayes_panels.report.pictures import pictures

MOST_PANELS, MOST_ROWS = 8, 600


@dataclass(frozen=True)
class NowcastFindings:
    title: str
    heading: str
    remarks: list[str]
    spec: Specification
    outcome: Outcome
    prob: float
    versions: dict[str, str]
    latest: pd.DataFrame  # This summarises the incomplete times.
    total: pd.DataFrame  # This summarises all the units together, at each time.
    plot: Callable[[str], Figure]


def render(findings: NowcastFindings) -> str:
    with plt.ioff():  # Otherwise a notebook or a window would show each figure too.
        counts, delays = (pictures(findings.plot(kind), slice(MOST_PANELS)) for kind in ("series", "delays"))
    units = len(findings.spec.rows.units)
    text = f"The final count falls between lower and upper with a probability of {findings.prob:.0%}."
    text += f" The first {MOST_PANELS} of {units:,} units are drawn." * (units > MOST_PANELS)
    latest = table(findings.latest.reset_index(drop=True), MOST_ROWS)
    return fill(
        "nowcast.html",
        findings=findings,
        verdict=words.verdict(findings.outcome),
        counts=[Block("", text, counts, latest, answers=[_sentence(findings)])],
        delays=[Block("", "The share of each time's cases that is reported within so many steps.", delays)],
        estimates=table(findings.outcome.summary),
    )


def _sentence(findings: NowcastFindings) -> str:
    rows, last = findings.spec.rows, findings.total.iloc[-1]
    together = f" in all {len(rows.units):,} units together" * (len(rows.units) > 1)
    return (
        f"For {rows.time} {findings.total.iloc[:, 0].astype(str).iloc[-1]}, {plain(last['reported'])} "
        f"{findings.spec.response} have been reported{together}. The nowcast is {plain(last['mean'])}, with a "
        f"{findings.prob:.0%} prediction interval of {plain(last['lower'])} to {plain(last['upper'])}."
    )
