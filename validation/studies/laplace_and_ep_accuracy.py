"""Compare Laplace's approximation and expectation propagation with `exact` and `agq`, from sparse data to rich."""

import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize, special

import bayes_panels as bp
from bayes_panels.many.tasks import run_tasks
from validation.helpers import report
from validation.helpers.report import prose

REPLICATES = 20
# These limits are in standard errors. `laplace` should not warn about a closer fit, and should about a farther one.
CLOSE, FAR = 0.2, 0.5
SPARSE_MEAN = 0.05
HEADER = ["Units x times", "Term", "Family", "Mean", "S.d.", "Fits", "`laplace`", "`ep`"]


class Design(NamedTuple):
    units: int
    times: int
    term: str
    family: str
    mean: float
    sd: float

    @property
    def cells(self) -> list[str]:
        return [f"{self.units} x {self.times}", f"`{self.term}`", self.family, f"{self.mean:g}", f"{self.sd:g}"]


MEANS = [("poisson", 0.05), ("poisson", 0.5), ("poisson", 5), ("poisson", 50), ("bernoulli", 0.05), ("bernoulli", 0.5)]
DESIGNS = [
    *(Design(1, 400, "ar1()", family, mean, 1) for family, mean in MEANS),
    *(Design(12, 100, "ar1(per=unit)", family, mean, 1) for family, mean in MEANS),
    *(Design(100, 5, "(1 | unit)", family, mean, 1) for family, mean in MEANS),
    Design(200, 4, "(1 | unit)", "bernoulli", 0.5, 2),
    Design(200, 4, "(1 | unit)", "bernoulli", 0.5, 4),
    Design(12, 100, "ar1(per=unit)", "zero_inflated_poisson", 1, 1),
    Design(100, 5, "(1 | unit)", "cumulative", 0.5, 2),
    Design(100, 5, "(1 | unit)", "student_t", 0, 1),
    Design(100, 5, "(1 || unit)", "categorical", 0.5, 2),
    Design(30, 50, "(1 || unit)", "categorical", 0.5, 1),
]


def simulate(design: Design, rng: np.random.Generator) -> pd.DataFrame:
    """Draw a table whose responses have about the design's mean. A path has an autocorrelation of 0.8."""
    latent = rng.normal(0, design.sd, (2, design.units, design.times))
    for t in range(1, design.times):
        latent[..., t] = 0.8 * latent[..., t - 1] + 0.6 * latent[..., t] if "ar1" in design.term else latent[..., 0]
    unit, time = np.indices(latent.shape[1:]).reshape(2, -1)
    x = rng.normal(size=len(unit))
    eta, other = 0.5 * x + latent.reshape(2, -1)
    if design.family == "bernoulli":
        level = optimize.brentq(lambda level: special.expit(level + eta).mean() - design.mean, -30, 30)
        y = level + eta + rng.logistic(size=len(x)) > 0
    elif design.family == "cumulative":
        y = np.digitize(eta + rng.logistic(size=len(x)), [-1, 1])
    elif design.family == "categorical":
        y = (np.array([0 * eta, eta, other]) + rng.gumbel(size=(3, len(x)))).argmax(axis=0)
    elif design.family == "student_t":
        y = eta + rng.standard_t(4, len(x))
    else:
        y = rng.poisson(design.mean * np.exp(eta) / np.exp(eta).mean())
        y *= rng.random(len(x)) > 0.3 * (design.family == "zero_inflated_poisson")
    return pd.DataFrame({"unit": unit, "t": time, "x": x, "y": y})


def _distance(fit: bp.MLEFit, best: bp.MLEFit) -> float:
    table = best.summary()
    return float(((fit.summary()["estimate"] - table["estimate"]).abs() / table["se"]).max())


def errors(model: bp.Model) -> dict | None:
    """Return each approximation's largest error in standard errors, or None if the exact fit has none."""
    with warnings.catch_warnings(action="ignore"):
        best = model.fit_mle()
        if not best._estimate.is_regular:
            return None
        laplace, ep = model.fit_mle("laplace"), model.fit_mle("ep")
        nearest = best
        if _distance(ep, best) > FAR:
            nearest = model.fit_mle(start=ep.summary()["estimate"].to_dict())
    return {
        "laplace": _distance(laplace, nearest),
        "ep": _distance(ep, nearest),
        "warned": "is_doubtful" in laplace.diagnostics,
        "fell back": ep.method != "ep",
        "other peak": _distance(nearest, best) > FAR,
    }


def replicate(index: int, seed: int) -> dict | None:
    design = DESIGNS[index]
    rows = simulate(design, np.random.default_rng(seed))
    return errors(bp.Model(f"y ~ x + {design.term}", rows, family=design.family, time="t", unit="unit"))


def _cells(fits: pd.DataFrame) -> list[str]:
    spreads = [f"{fits[name].median():.2f}, {fits[name].max():.2f}" for name in ("laplace", "ep")]
    fallen = fits["fell back"].sum()
    by_ep = "falls back" if fallen == len(fits) else spreads[1] + f" ({fallen} fell back)" * bool(fallen)
    return [str(len(fits)), spreads[0], by_ep]


def summary_table(rows: list[list[str]]) -> str:
    """Give the range of the designs' median errors, for each term and for sparse and other data."""
    designs = pd.DataFrame(rows, columns=HEADER)
    designs["Data"] = np.where(designs["Mean"] == f"{SPARSE_MEAN:g}", f"Mean {SPARSE_MEAN:g}", "Others")

    def span(cells: pd.Series) -> str:
        medians = [cell.partition(",")[0] for cell in cells if cell != "falls back"]
        ends = dict.fromkeys([min(medians, key=float), max(medians, key=float)]) if medians else ["falls back"]
        return " to ".join(ends)

    spans = designs.groupby(["Term", "Data"], sort=False)[["`laplace`", "`ep`"]].agg(span).reset_index()
    return report.table(list(spans), spans.to_numpy().tolist())


def main() -> None:
    quick = report.parser(__doc__).parse_args().quick
    jobs = {f"{index} {copy}": index for index in range(len(DESIGNS)) for copy in range(1 if quick else REPLICATES)}
    records = list(run_tasks(replicate, jobs, seed=1))
    if failed := [f"{record.label}: {record.error}" for record in records if record.error]:
        raise SystemExit("\n".join(failed))
    fits = pd.DataFrame([record.value | {"design": jobs[record.label]} for record in records if record.value])
    rows = [[*DESIGNS[index].cells, *_cells(group)] for index, group in fits.groupby("design")]

    influenza = bp.datasets.load("german_influenza")
    formula = "cases ~ offset(log(population_share)) + harmonics(t, 52, 1) + ar1(per=district)"
    real = errors(bp.Model(formula, influenza, family="poisson", time="t", unit="district"))
    assert real
    close, far = fits[fits["laplace"] < CLOSE], fits[fits["laplace"] > FAR]
    details = [
        prose(
            f"""Each design has {REPLICATES} simulated tables, with one covariate. A fit's error is its largest
            distance from the `exact` or `agq` estimate, in that one's standard errors. The table gives the median
            and the largest error. It leaves out tables on which the exact fit itself has no standard errors. In
            {fits["other peak"].sum()} tables the exact likelihood has a second mode, and `ep` ended there; those
            errors are measured from that mode."""
        ),
        report.table(HEADER, rows),
    ]
    blocks = [
        summary_table(rows),
        prose(
            f"""On German influenza, with `{formula}`, the errors are {real["laplace"]:.2f} for `laplace` and
            {real["ep"]:.2f} for `ep`."""
        ),
        prose(
            f"""`laplace` warned on {far["warned"].sum()} of the {len(far)} fits that were over {FAR} standard errors
            off, and on {close["warned"].sum()} of the {len(close)} that were within {CLOSE}."""
        ),
    ]
    report.publish("validation.md", "studies.laplace_and_ep_accuracy", blocks, details=details, quick=quick)


if __name__ == "__main__":
    main()
