"""Fit each family for excess zeros, overdispersion or long tails to real series, and see whether it converges."""

import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd

import bayes_panels as bp
from validation.helpers import measure, report
from validation.helpers.report import prose, verdict


def series() -> Iterator[tuple[str, str, str, pd.DataFrame]]:
    """Yield the family, a title, the formula without its dependence, and rows that are one step apart."""
    parts = bp.datasets.load("car_parts").dropna()
    busiest = parts[parts["part"].isin(parts.groupby("part")["sold"].sum().nlargest(10).index)]
    for family in (
        "zero_inflated_poisson",
        "zero_inflated_negative_binomial",
        "hurdle_poisson",
        "hurdle_negative_binomial",
        "negative_binomial_1",
    ):
        yield family, "The 10 car parts that sold most", "sold ~ 1", busiest
        yield family, "Polio", "Cases ~ Trend + harmonics(t, 12, 1)", bp.datasets.load("polio")
    robbery = bp.datasets.load("robbery")
    yield "beta_binomial", "Convictions for robbery", "`LC.Y` | trials(`LC.N`) ~ `Step.2001`", robbery
    yield "gamma", "Swiss illness", "cases ~ harmonics(t, 52, 1)", bp.datasets.load("swiss_ili")
    dengue = bp.datasets.load("dengue_san_juan")
    yield "student_t", "Dengue, square root", "root ~ harmonics(t, 52, 1)", dengue.assign(root=np.sqrt(dengue["cases"]))


def compared(model: bp.Model) -> list[str]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fit, mle = model.fit(seed=1, progress=False), model.fit_mle()
        check = bp.cross_check(fit, mle)
    on_boundary = check["se"].isna()
    bounded = ", ".join(f"`{label}`" for label in check.index[on_boundary])
    estimate = f"on the boundary of {bounded}" if bounded else verdict(mle.converged)
    distances = check["distance"][~on_boundary].abs()
    return [verdict(fit.converged), estimate, f"{distances.max():.2f} (`{distances.idxmax()}`)"]


def summary(rows: list[list[str]]) -> str:
    *_, posteriors, estimates, distances = zip(*rows, strict=True)
    on_boundary = sum("boundary" in estimate for estimate in estimates)
    largest = max(float(distance.split()[0]) for distance in distances)
    return prose(
        f"""Of {len(rows)} models, {posteriors.count(verdict(True))} had a posterior that converged. Maximum likelihood
        converged inside the parameter space for {estimates.count(verdict(True))}, and ended on a boundary for
        {on_boundary}. Estimates off the boundary lay within {largest:.2f} posterior standard deviations of the
        posterior mean."""
    )


def main() -> None:
    quick = report.parser(__doc__).parse_args().quick
    rows = []
    for family, title, formula, data in list(series())[: 1 if quick else None]:
        unit = "part" if "part" in data else None
        steps = data.groupby(unit).cumcount() if unit else np.arange(len(data))
        for term in (f"ar1(per={unit})" if unit else "ar1()", "glarma(ar=1)"):
            model = bp.Model(f"{formula} + {term}", data.assign(t=steps), family=family, time="t", unit=unit)
            rows.append([f"`{family}`", title, f"`{term}`", *compared(model)])
            measure.progress(" | ".join(rows[-1]))
    header = ["Family", "Series", "Term", "Posterior converged", "MLE converged", "Largest distance"]
    note = (
        "The distance is that of the MLE from the posterior mean, in posterior s.d.s, among estimates off the boundary."
    )
    details = [report.table(header, rows), prose(note)]
    report.publish("validation.md", "studies.family_convergence", [summary(rows)], details=details, quick=quick)


if __name__ == "__main__":
    main()
