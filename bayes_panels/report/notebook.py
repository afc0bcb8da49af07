"""Models, fits and forecasts as fragments of HTML. They take their colours from the notebook's theme."""

import pandas as pd

from bayes_panels.model.describe import prior_texts
from bayes_panels.model.specification import Specification
from bayes_panels.report import words
from bayes_panels.report.content import Outcome
from bayes_panels.report.equation import equations
from bayes_panels.report.markup import fill, table

MOST_ROWS = 60


def _show(spec: Specification, caption: str, frame: pd.DataFrame, **parts: object) -> str:
    empty: dict[str, object] = {"equations": [], "facts": [], "warnings": []}
    shown = table(frame, MOST_ROWS)
    return fill("notebook.html", formula=spec.formula.text, caption=caption, table=shown, **(empty | parts))


def show_model(spec: Specification) -> str:
    priors = pd.Series(prior_texts(spec), name="prior").rename_axis("label").to_frame()
    caption = f"A {spec.family.name} model with the {spec.family.link} link."
    return _show(spec, caption, priors, equations=equations(spec), facts=words.data_facts(spec))


def show_fit(spec: Specification, outcome: Outcome) -> str:
    verdict = words.verdict(outcome)
    caption = f"{verdict.method}, with 90% intervals. {verdict.headline}"
    return _show(spec, caption, outcome.summary, facts=verdict.facts, warnings=verdict.warnings)


def show_forecast(spec: Specification, title: str, summary: pd.DataFrame, seed: int) -> str:
    caption = f"{title}, with seed {seed}. {words.forecast_meaning(spec, 0.9)}"
    return _show(spec, caption, summary.reset_index(drop=True))
