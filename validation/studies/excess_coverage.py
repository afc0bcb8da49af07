"""Measure the coverage of 90% intervals for a total excess, in simulated series and panels without any excess."""

import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd

import bayes_panels as bp
from bayes_panels.many.tasks import run_tasks
from validation.helpers import measure, report

REPLICATES = 400
SERIES_TIMES, SERIES_HELD_OUT = 120, 12
UNITS, ADOPTERS, PANEL_TIMES = 8, 5, 40
COEFFICIENTS = {"beta[Intercept]": 3.0, "beta[x]": 0.3}
TERMS = {
    "ar1()": {"ar1_sigma": 0.3, "ar1_rho": 0.7},
    "trend()": {"trend_sigma": 0.05},
    "glarma(ar=1)": {"glarma_phi[1]": 0.12},
}


class Design(NamedTuple):
    term: str
    is_panel: bool

    def rows(self, rng: np.random.Generator) -> pd.DataFrame:
        """In a panel, each of the first units is held out from a time of its own."""
        unit, t = np.indices((UNITS, PANEL_TIMES) if self.is_panel else (1, SERIES_TIMES)).reshape(2, -1)
        adoptions = np.where(np.arange(UNITS) < ADOPTERS, rng.integers(20, 36, UNITS), PANEL_TIMES)
        first = adoptions[unit] if self.is_panel else SERIES_TIMES - SERIES_HELD_OUT
        table = {"id": unit, "t": t, "x": rng.normal(size=len(t)), "y": rng.poisson(20, len(t)), "after": t >= first}
        return pd.DataFrame(table)

    def model(self, rows: pd.DataFrame, hold_out: str | None = None) -> bp.Model:
        formula = f"y ~ x + {self.term}" + " + (1 | id)" * self.is_panel
        return bp.Model(formula, rows, family="poisson", time="t", unit="id", hold_out=hold_out)


def replicate(design: tuple[str, bool], seed: int) -> dict[str, float]:
    case = Design(*design)
    truth = COEFFICIENTS | TERMS[case.term] | ({"id_sd[Intercept]": 0.4} if case.is_panel else {})
    rows = case.model(case.rows(np.random.default_rng(seed))).simulate(truth, seed=seed)
    with warnings.catch_warnings(action="ignore"):
        fit = case.model(rows, "after").fit_mle()
        excess = fit.excess().iloc[0]
    return {"covered": float(excess["excess_lower"] <= 0 <= excess["excess_upper"]), "converged": float(fit.converged)}


def main() -> None:
    parser = report.parser(__doc__)
    parser.add_argument("--workers", type=int, metavar="N", help="local processes (default: one a core)")
    given = parser.parse_args()
    count = 2 if given.quick else REPLICATES
    jobs = {
        (term, is_panel, at): (term, is_panel) for term in TERMS for is_panel in (False, True) for at in range(count)
    }
    records = list(run_tasks(replicate, jobs, workers=given.workers, progress=False))
    for record in (record for record in records if record.error):
        measure.progress(f"{record.label}: {record.error}")
    results = pd.DataFrame([{"term": r.label[0], "is_panel": r.label[1], **r.value} for r in records if r.value])
    shares = results.pivot_table("covered", "term", "is_panel")
    lines = [[f"`{term}`", *(f"{share:.1%}" for share in shares.loc[term])] for term in TERMS]
    details = report.prose(
        f"""The counts are Poisson with a mean near 20 and one covariate, and are fitted by maximum likelihood. A series
        has {SERIES_TIMES} steps, of which the last {SERIES_HELD_OUT} are held out. A panel has {UNITS} units with
        random levels and {PANEL_TIMES} steps, and {ADOPTERS} units are held out from times between 20 and 35. Its
        latent process is shared. Each share is of {count} data sets, and has a Monte Carlo error of
        {100 * np.sqrt(0.09 / count):.1f} points. Of {len(records):,} fits, {len(records) - len(results)} failed and
        {int((1 - results["converged"]).sum())} did not converge; the latter are counted."""
    )
    table = report.table(["Term", "One series", "Staggered adoption"], lines)
    report.publish("validation.md", "studies.excess_coverage", [table], details=[details], quick=given.quick)


if __name__ == "__main__":
    main()
