"""Count false warnings on correctly specified models, and missed warnings of wild forecasts of car parts' sales."""

import re
import warnings
from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

import bayes_panels as bp
from bayes_panels.many.tasks import run_tasks
from validation.helpers import report
from validation.helpers.report import prose

WATCHED_WARNINGS = re.compile(
    "several modes|cannot tell|cannot be told|too alike|far beyond|cut points|tied to|rounding"
)
HORIZON, LENGTH, UNITS = 6, 200, 20
WILD = 10  # times the largest count
# Each design has its terms, its family and the true values.
DESIGNS: list[tuple[str, str, dict[str, Any]]] = [
    ("glarma(ar=1)", "poisson", {"beta": [1, 0.3], "glarma_phi": 0.25}),
    ("glarma(ma=2, residuals='score')", "poisson", {"beta": [2, 0.3], "glarma_theta": [0.4, 0.2]}),
    ("glarma(ar=1)", "negative_binomial", {"beta": [3, 0.3], "glarma_phi": 0.2, "nb_alpha": 5}),
    ("glarma(ar=1, residuals='score')", "negative_binomial", {"beta": [0.5, 0.3], "glarma_phi": 0.5, "nb_alpha": 3}),
    ("glarma(ar=1, ma=1)", "poisson", {"beta": [0.5, 0.3], "glarma_phi": 0.6, "glarma_theta": -0.3}),
    ("glarma(ar=1)", "bernoulli", {"beta": [0, 0.5], "glarma_phi": 0.4}),
    ("glarma(ar=1, ma=1)", "gaussian", {"beta": [0, 1], "glarma_phi": 0.5, "glarma_theta": 0.3, "sigma": 1}),
    ("ar1()", "poisson", {"beta": [1, 0.3], "ar1_sigma": 0.6, "ar1_rho": 0.8}),
    ("ar1()", "gaussian", {"beta": [0, 1], "ar1_sigma": 1, "ar1_rho": 0.8, "sigma": 0.7}),
    ("trend()", "poisson", {"beta": [2, 0.3], "trend_sigma": 0.08}),
    ("(x | id)", "poisson", {"beta": [1, 0.3], "id_sd": [0.5, 0.3], "id_cor": 0.3}),
    ("cs(z)", "cumulative", {"threshold": [-1, 1], "beta": [0.5, 0.3, 0.5]}),
]


def messages_of(model: bp.Model, future: dict[str, Any], method: str = "auto") -> tuple[list[str], float]:
    """Return the warnings of a fit and its forecast, and the largest mean forecast."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit = model.fit(seed=1, cores=1, progress=False) if method == "posterior" else model.fit_mle(method)
        highest = fit.forecast(**future, seed=1).summary()["mean"].max()
    ours = (bp.ModelWarning, bp.ConvergenceWarning)
    messages = [str(warning.message) for warning in caught if warning.category in ours]
    return messages + fit.diagnostics.get("notes", []), float(highest)


def simulated_series(job: tuple[int, str], seed: int) -> list[str]:
    (terms, family, truth), rng = DESIGNS[job[0]], np.random.default_rng(seed)
    t = np.arange(LENGTH + HORIZON)
    x, z = rng.normal(size=(2, len(t)))
    table = pd.DataFrame({"t": t, "id": t % UNITS, "x": x, "z": z, "y": t % (2 if family == "bernoulli" else 3)})
    options: dict[str, Any] = {"formula": f"y ~ x + {terms}", "family": family, "time": "t"}
    rows = bp.Model(data=table[:LENGTH], **options).simulate(truth, seed)
    return messages_of(bp.Model(data=rows, **options), {"future": table[LENGTH:]}, job[1])[0]


def spare_part(sold: list[float], seed: int) -> str:
    try:
        model = bp.Model("y ~ trend()", {"t": range(len(sold)), "y": sold}, family="poisson", time="t")
        messages, highest = messages_of(model, {"horizon": HORIZON})
    except bp.InputError:
        return "refused"
    if not highest <= WILD * max(sold):
        return "wild, and flagged so" if any("far beyond" in text for text in messages) else "WILD IN SILENCE"
    if any("far beyond" in text for text in messages):
        return "flagged as far beyond the data"
    return "flagged for an estimate on a boundary, or no convergence" if messages else "clean"


def main() -> None:
    quick = report.parser(__doc__).parse_args().quick
    rows = []
    for method, count, designs in (("auto", 100, range(len(DESIGNS))), ("posterior", 20, (0, 3, 4, 5))):
        jobs = {f"{index} {copy}": (index, method) for index in designs for copy in range(2 if quick else count)}
        fired: Counter[int] = Counter()
        for record in run_tasks(simulated_series, jobs, seed=1):
            if warning := record.error or WATCHED_WARNINGS.search(" ".join(record.value)):
                fired[jobs[record.label][0]] += 1
                print(record.label, warning, flush=True)
        name = "posterior" if method == "posterior" else "maximum likelihood"
        rows += [
            [f"`x + {DESIGNS[index][0]}`", DESIGNS[index][1], name, len(jobs) // len(designs), fired[index]]
            for index in designs
        ]
    series, warned = (sum(row[column] for row in rows) for column in (3, 4))

    parts = bp.datasets.load("car_parts").sort_values(["part", "month"]).groupby("part")["sold"].apply(list)
    complete = {str(part): sold for part, sold in parts.items() if not pd.isna(sold).any()}
    chosen = dict(list(complete.items())[: 20 if quick else None])
    outcomes = Counter(record.value or f"ERROR {record.error}" for record in run_tasks(spare_part, chosen, seed=1))
    details = [
        f"Series of {LENGTH} rows are simulated from a model, fitted by it and forecast {HORIZON} steps.",
        report.table(["Terms", "Family", "Fit", "Series", "With a warning"], rows),
    ]
    blocks = [
        f"Of {series:,} series with a correctly specified model, {warned} drew such a warning.",
        prose(
            f"""Next, `y ~ trend()` is fitted by maximum likelihood to the {len(chosen):,} complete series of
            `car_parts`. A forecast of {HORIZON} months is wild if a mean passes {WILD} times the part's best month."""
        ),
        report.table(["Outcome", "Series"], [[name, f"{count:,}"] for name, count in outcomes.most_common()]),
    ]
    report.publish("validation.md", "studies.false_warnings", blocks, details=details, quick=quick)


if __name__ == "__main__":
    main()
