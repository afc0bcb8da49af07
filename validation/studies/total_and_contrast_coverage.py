"""Measure the coverage of 90% intervals for totals and for contrasts, in simulated series."""

import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import bayes_panels as bp
from bayes_panels.many.tasks import run_tasks
from validation.helpers import measure, report
from validation.helpers.report import prose

REPLICATES, AHEAD = 200, 8
INTERCEPT, SLOPE = 1.6, 0.3


class Design(NamedTuple):
    terms: str
    values: dict[str, float]
    length: int
    units: int = 1
    method: str = "auto"

    @property
    def truth(self) -> dict[str, float]:
        return {"beta[Intercept]": INTERCEPT, "beta[x]": SLOPE, **self.values}

    def model(self, rows: pd.DataFrame) -> bp.Model:
        return bp.Model(f"y ~ x + {self.terms}", rows, family="poisson", time="t", unit="id")


FEEDBACK = {"glarma_phi[1]": 0.25}
PATH = {"ar1_sigma": 0.4, "ar1_rho": 0.7}
DESIGNS = {
    "GLARMA, 25 steps": Design("glarma(ar=1)", FEEDBACK, 25),
    "GLARMA, 150 steps": Design("glarma(ar=1)", FEEDBACK, 150),
    "AR(1), 25 steps": Design("ar1()", PATH, 25),
    "AR(1), 150 steps": Design("ar1()", PATH, 150),
    "AR(1), 60 steps, posterior": Design("ar1()", PATH, 60, method="posterior"),
    "25 unit effects, 6 steps": Design("(1 | id)", {"id_sd[Intercept]": 0.5}, 6, 25),
}


def inside(total: Any, observed: float) -> float:
    """Return the share of the observed count's probability that lies between the 5% and 95% points."""
    below, at_most = total.probability(below=observed).item(), 1 - total.probability(above=observed).item()
    return float(np.ptp(np.clip((np.array([0.05, 0.95]) - below) / max(at_most - below, 1e-12), 0, 1)))


def true_difference(design: Design) -> float:
    """Return the difference in the population's mean count between x = 1 and x = 0."""
    if "glarma" not in design.terms:
        sd = next(iter(design.values.values()))
        return float(np.exp(INTERCEPT + sd**2 / 2) * np.expm1(SLOPE))
    many = pd.DataFrame({"id": np.repeat(np.arange(4000), design.length), "t": np.tile(np.arange(design.length), 4000)})
    many = many.assign(x=many["id"] % 2, y=many["t"] % 5)
    simulated = design.model(many).simulate(design.truth, seed=0)
    return float(simulated.groupby("x")["y"].mean().diff().iloc[1])


def simulated_rows(design: Design, seed: int) -> pd.DataFrame:
    """Return each unit's fitted steps and then its future ones."""
    rng = np.random.default_rng(seed)
    unit, t = np.indices((design.units, design.length + AHEAD)).reshape(2, -1)
    rows = pd.DataFrame({"id": unit, "t": t, "x": rng.normal(size=len(t)), "y": rng.poisson(5, len(t))})
    return design.model(rows).simulate(design.truth, seed=seed)


def replicate(name: str, seed: int) -> dict[str, float]:
    design = DESIGNS[name]
    rows = simulated_rows(design, seed)
    past, future = rows[rows["t"] < design.length], rows[rows["t"] >= design.length]
    with warnings.catch_warnings(action="ignore"):
        fit: Any
        if design.method == "posterior":
            fit = design.model(past).fit(chains=2, cores=1, seed=seed, progress=False)
            results = {"total": inside(fit.forecast(future, seed=seed).total(), future["y"].sum()), "plug-in": np.nan}
        else:
            fit = design.model(past).fit_mle()
            totals = (fit.forecast(future, seed=seed, uncertainty=flag).total() for flag in (True, False))
            results = dict(
                zip(("total", "plug-in"), (inside(total, future["y"].sum()) for total in totals), strict=True)
            )
        rows = None if "glarma" in design.terms else past[:1]  # every row has the same population average
        contrast = fit.contrast({"x": (0, 1)}, rows=rows, effects="population").iloc[0]
    return results | {"lower": contrast["lower"], "upper": contrast["upper"], "converged": fit.converged}


def main() -> None:
    quick = report.parser(__doc__).parse_args().quick
    count, lines = 2 if quick else REPLICATES, []
    for name, design in DESIGNS.items():
        records = list(run_tasks(replicate, {(name, copy): name for copy in range(count)}, progress=False))
        results = pd.DataFrame([record.value for record in records if record.value])
        truth = true_difference(design)
        covered = (results["lower"] <= truth) & (truth <= results["upper"])
        shares = [results["total"].mean(), results["plug-in"].mean(), covered.mean(), results["converged"].mean()]
        lines.append([name, len(results), *(f"{share:.1%}" if np.isfinite(share) else "" for share in shares)])
        measure.progress(str(lines[-1]))
    details = [
        prose(
            f"""Poisson series with one covariate and a mean near 5 are fitted by maximum likelihood, unless the row
            says otherwise. The total is that of the next {AHEAD} steps, with and without `uncertainty=True`. The
            contrast is the difference in the population's mean, of the covariate at 1 against 0. Fits that ended on a
            boundary are counted too. A share has a Monte Carlo error of about {100 * np.sqrt(0.09 / count):.0f}
            points."""
        ),
    ]
    blocks = [
        report.table(["Design", "Series", "Total", "Total, parameters held", "Contrast", "Converged"], lines),
    ]
    report.publish("validation.md", "studies.total_and_contrast_coverage", blocks, details=details, quick=quick)


if __name__ == "__main__":
    main()
