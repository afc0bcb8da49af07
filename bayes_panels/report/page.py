"""The report: which blocks each section has."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from bayes_panels.checks.dependence import CLEAR, applicable
from bayes_panels.checks.transfer import lag_counts
from bayes_panels.errors import InputError, ModelWarning
from bayes_panels.model.describe import prior_texts
from bayes_panels.plots.dependence import plot_check
from bayes_panels.plots.effects import plot_paths
from bayes_panels.plots.series import panel_column
from bayes_panels.report import words
from bayes_panels.report.answers import effect_sentence, excess_sentence, forecast_sentence, total_sentence
from bayes_panels.report.content import Findings
from bayes_panels.report.equation import equations
from bayes_panels.report.markup import Table, fill, table
from bayes_panels.report.pictures import Picture, pictures
from bayes_panels.report.series import MOST_UNITS, largest_first, plot_fan, plot_overview
from bayes_panels.terms.base import LatentTerm

MOST_ROWS_DRAWN = 20_000  # Beyond this, only means over time are drawn.
MOST_PANELS, MOST_PATH_POINTS, MOST_FORECAST_ROWS = 6, 3000, 60
MOST_ROWS_REPLICATED = 50_000
CHECKS = {
    "autocorrelation": "How alike responses are, by the steps between them",
    "lorelogram": "The log odds ratio of two responses, by the steps between them",
    "runs": "Runs of responses on one side of their median",
    "zeros": "The number of zeros",
    "rootogram": "How often each count occurs",
    "dispersion": "The spread of the responses",
}


@dataclass
class Block:
    title: str
    text: str = ""
    pictures: list[Picture] = field(default_factory=list)
    table: Table | None = None
    notes: list[str] = field(default_factory=list)
    flagged: bool = False
    answers: list[str] = field(default_factory=list)


@contextmanager
def _block(blocks: list[Block], title: str, text: str = "") -> Iterator[Block]:
    """Add a block. If the model cannot give its content, the block says why. Warnings go on the page beside it."""
    block = Block(title, text)
    blocks.append(block)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            yield block
        except InputError as error:
            block.text = f"Not shown. {error}"
    block.notes += dict.fromkeys(str(item.message) for item in caught if issubclass(item.category, ModelWarning))


def render(findings: Findings) -> str:
    spec, comparison = findings.spec, findings.comparison
    with plt.ioff():  # Otherwise a notebook or a window would show each figure too.
        blocks = {"excess": _excess(findings), "forecast": _forecast(findings), "effects": _effects(findings)}
        blocks |= {"components": _components(findings), "checks": _checks(findings)}
    compared = isinstance(comparison, pd.DataFrame)
    return fill(
        "report.html",
        findings=findings,
        formula=spec.formula.text,
        equations=equations(spec),
        terms=[term.describe() for term in spec.terms],
        data=words.data_facts(spec),
        verdicts=[words.verdict(outcome) for outcome in (findings.main, findings.other) if outcome],
        estimates=table(findings.main.summary),
        comparison=table(comparison.drop(columns="covered")) if isinstance(comparison, pd.DataFrame) else None,
        differing=int(comparison["flag"].sum()) if isinstance(comparison, pd.DataFrame) else 0,
        no_comparison="" if compared else comparison,
        priors=table(pd.Series(prior_texts(spec), name="prior").rename_axis("label").to_frame()),
        failed_checks=[block.title for block in blocks["checks"] if block.flagged],
        advice=[answer for block in blocks["checks"] for answer in block.answers],
        percent=f"{findings.prob:.0%}",
        **blocks,
    )


def _components(findings: Findings) -> list[Block]:
    spec = findings.spec
    blocks: list[Block] = []
    column = panel_column(spec)
    small = len(spec.rows) <= MOST_ROWS_DRAWN
    with _block(blocks, "Observed and fitted", "Dots are the data, and lines are the fitted means.") as block:
        if column or not small or spec.family.predictors:
            block.pictures += pictures(plot_overview(spec, findings.fitted))
        if small and not spec.family.predictors:
            units = largest_first(spec, column)[: MOST_UNITS - 1] if column else None
            figure = findings.plot("series", units=units)
            if not column:
                figure.axes[0].set_title("")  # The title is the formula, which already heads the page.
            block.pictures += pictures(figure)
    if spec.epidemic:
        with _block(blocks, "Where the cases come from", "The fitted mean, split into its parts.") as block:
            block.pictures = pictures(findings.plot("epidemic"), slice(MOST_UNITS))
        text = "The dominant eigenvalue: how many new cases each recent one leads to, in all units together."
        with _block(blocks, "Whether cases sustain themselves", text) as block:
            block.pictures = pictures(findings.plot("eigenvalue"))
    for term in spec.latent:
        with _block(blocks, term.name, f"{term.describe().partition(': ')[2] or term.describe()}.") as block:
            block.text = block.text[0].upper() + block.text[1:]
            _draw_term(findings, term, block)
    if lag_counts(spec):
        with _block(blocks, "Lagged effects", "The effect of a covariate on η, by the steps since.") as block:
            block.pictures = pictures(findings.plot("transfer"), slice(MOST_PANELS))
    if spec.latent and spec.family.link.is_additive:
        with _block(blocks, "Shares of the variance") as block:
            block.pictures = pictures(findings.plot("shares"))
    return blocks


def _draw_term(findings: Findings, term: LatentTerm, block: Block) -> None:
    if term.in_time and term.effect_size > MOST_PATH_POINTS:
        effects = findings.effects(term.name)
        keys = list(effects.columns[:-4])
        del keys[len(term.grouping)]  # This drops the time.
        paths = effects.groupby(keys or np.zeros(len(effects)), sort=False)
        stride = -(-int(paths.size().max()) // MOST_PATH_POINTS)
        if stride > 1:
            block.text += f" One time in every {stride} is drawn."
        kept = (paths.ngroup() <= MOST_PANELS) & (paths.cumcount() % stride == 0)
        figure = plot_paths(term, effects[kept], findings.prob)
    else:
        figure = findings.plot(term.name)
    if len(figure.axes) > MOST_PANELS:
        block.text += f" The first {MOST_PANELS} panels are shown."
    block.pictures = pictures(figure, slice(MOST_PANELS))


def _checks(findings: Findings) -> list[Block]:
    spec = findings.spec
    blocks: list[Block] = []
    text = (
        "If the model is right, the autocorrelations stay mostly inside the grey band, the residuals show no pattern, "
        "and both Q-Q plots and the PIT histogram stay mostly inside their envelopes."
    )
    with _block(blocks, "Residuals", text) as block:
        if spec.family.is_nominal:
            raise InputError("Unordered categories have no residuals.")
        block.pictures = pictures(findings.plot("diagnostics"), slice(1, None))
    if len(spec.rows) > MOST_ROWS_REPLICATED:
        reason = f"Not shown beyond {MOST_ROWS_REPLICATED:,} rows, since they take long. Use fit.check() in Python."
        return [*blocks, Block("Data simulated from the fit", reason)]
    for kind in applicable(spec):
        with _block(blocks, kind.capitalize()) as block:
            statistics = findings.check(kind)
            flags = int(statistics["flag"].sum())
            # One of a rootogram's many bars would fail by chance. The zeros and the spread have their own checks.
            block.flagged = kind != "rootogram" and bool((statistics["p_value"] < CLEAR).any())
            block.answers = [statistics.attrs["advice"]] if statistics.attrs else []
            subject = "Runs of equal responses" if kind == "runs" and spec.is_single_trial else CHECKS[kind]
            block.text = f"{subject}, beside data simulated from the fit. {flags} of {len(statistics)} "
            block.text += (
                f"lie outside the {findings.prob:.0%} band, where about {1 - findings.prob:.0%} would by chance."
            )
            if statistics.index.name in ("lag", "count"):
                block.pictures = pictures(plot_check(kind, statistics, spec.rows.axis.step_name, findings.prob))
            else:
                block.table = table(statistics)
    return blocks


def _effects(findings: Findings) -> list[Block]:
    """Return the block of contrasts, or no block for a model without covariates."""
    spec = findings.spec
    blocks: list[Block] = []
    with _block(blocks, "") as block:
        effects, left_out = findings.contrasts()
        if not effects and not left_out:
            return []
        block.answers = [effect_sentence(spec, effect, findings.prob) for effect in effects]
        block.text = (
            "Each averages over the fitted rows, with all else as it was. They show what goes together in these data, "
            "which need not be cause and effect."
        ) * bool(effects)
        if left_out:
            block.text += f" For {left_out} other covariate{'s' * (left_out > 1)}, use fit.contrast()."
    return blocks


def _excess(findings: Findings) -> list[Block]:
    """Return the block of held-out responses, or no block for a model without any."""
    spec = findings.spec
    blocks: list[Block] = []
    if spec.held_out is not None:
        text = "The held-out rows are predicted from the others. An excess need not have the cause that you suspect."
        with _block(blocks, "", text) as block:
            excess = findings.excess()
            block.answers = [excess_sentence(spec, excess.total.iloc[0], findings.prob)]
            block.pictures = pictures(excess.figure)
            block.table = table(excess.total if excess.by_unit is None else excess.by_unit)
    return blocks


def _forecast(findings: Findings) -> list[Block]:
    spec = findings.spec
    blocks: list[Block] = []
    with _block(blocks, "") as block:
        ahead = findings.ahead()
        block.answers = [*total_sentence(spec, ahead, findings.prob), forecast_sentence(spec, ahead, findings.prob)]
        if ahead.holds_parameters:
            block.notes.append(
                "The parameters are held at their estimates, so the intervals are too narrow if the series is short. "
                "A forecast with uncertainty=True (--uncertainty) allows for their errors."
            )
        block.text = (
            f"{words.forecast_meaning(spec, findings.prob)} From {len(ahead.paths.y):,} paths with seed {ahead.seed}."
            f" {ahead.note}"
        )
        block.pictures = pictures(plot_fan(spec, findings.fitted, ahead, findings.prob))
        block.table = table(words.forecast_columns(spec, ahead.summary), MOST_FORECAST_ROWS)
    return blocks
