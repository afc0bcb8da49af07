"""Test that equivalent codings of a model give one fit, on small random models of every family and estimator."""

import warnings
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

import bayes_panels as bp
from bayes_panels.families import FAMILIES
from bayes_panels.many.tasks import run_tasks
from bayes_panels.maximum_likelihood.methods import METHODS
from bayes_panels.terms.base import slot_count
from validation.helpers import report
from validation.helpers.report import prose

UNITS, TIMES, TRIALS = 10, 16, 12
FIXED = ["x", "x + g", "x * z", "x * g", "x + I(x^2)", "poly(x, 2) + z", "cr(x, df=3)", "bs(x, df=4) + g", "x + lag(z)"]
DEPENDENCE = [
    [],
    ["(1 | id)"],
    ["(1 | id)", "(1 | t)"],
    ["(z | id)", "z"],
    ["ar1()"],
    ["ar1()", "(1 | id)"],
    ["trend()"],
    ["trend(order=2)", "(1 | id)"],
    ["seasonal(4)"],
    ["dynamic(w)"],
    ["cyclic(phase, 8)"],
    ["glarma(ar=1)"],
    ["glarma(ma=1, residuals='score')"],
    ["glarma(ar=1)", "(1 | id)"],
    ["lag(y)"],
    ["cs(w)"],
]
TURNS = [*METHODS, *["laplace"] * 4, "agq", "newton"]  # more for those that fit more kinds of model
# The largest differences in log-likelihood, and in fitted values as a share of their spread.
TOLERANCES = {"mcem": (0.3, 0.2), "em": (0.05, 0.03), "posterior": (np.inf, 0.15)}
USUAL_TOLERANCE = (5e-3, 0.01)


@dataclass(frozen=True)
class Spelling:
    terms: list[str]
    rows: pd.DataFrame  # `row` says which of the first spelling's rows each one is
    family: str
    link: str
    levels: dict[str, list] = field(default_factory=dict)
    changes: tuple[str, ...] = ()

    def model(self) -> bp.Model:
        response = "y | trials(n)" if FAMILIES[self.family].modifier == "trials" else "y"
        options: dict[str, Any] = {"family": self.family, "link": self.link, "levels": self.levels}
        return bp.Model(f"{response} ~ {' + '.join(self.terms)}", self.rows, time="t", unit="id", **options)

    def has(self, *words: str) -> bool:
        return any(word in term for term in self.terms for word in words)

    def with_columns(self, **columns: Any) -> "Spelling":
        return replace(self, rows=self.rows.assign(**columns))


def generate(rng: np.random.Generator, family: str) -> Spelling:
    has_categories = family in ("cumulative", "categorical")
    able = [
        terms
        for terms in DEPENDENCE
        if not (has_categories and "glarma" in str(terms)) and (family == "cumulative" or "cs(w)" not in terms)
    ]
    terms = [*str(rng.choice(FIXED)).split(" + "), *able[rng.integers(len(able))]]
    if FAMILIES[family].links[0].is_multiplicative:
        terms = [term.replace("lag(y)", "log1p(lag(y))") for term in terms]
    link = str(rng.choice([link.name for link in FAMILIES[family].links]))
    return Spelling(list(dict.fromkeys(terms)), _table(rng, family, " ".join(terms)), family, link)


def _table(rng: np.random.Generator, family: str, terms: str) -> pd.DataFrame:
    unit, t = np.indices((UNITS, TIMES)).reshape(2, -1)
    x, z, w, noise = rng.normal(size=(4, len(t)))
    g, walk = rng.integers(0, 3, len(t)), np.cumsum(rng.normal(0, 0.35, TIMES))
    eta = 0.4 * x + 0.2 * g - 0.2 + 0.7 * rng.normal(size=UNITS)[unit] * ("| id" in terms)
    eta += 0.4 * rng.normal(size=UNITS)[unit] * z * ("z | id" in terms)
    eta += (walk - walk.mean())[t] * (w if "dynamic" in terms else np.cos(np.pi * t / 2) if "seasonal" in terms else 1)
    responses = {
        "bernoulli": lambda: 1 * (eta + rng.logistic(size=len(t)) > 0),
        "binomial": lambda: rng.binomial(TRIALS, special.expit(eta)),
        "poisson": lambda: rng.poisson(3 * np.exp(eta / 2)),
        "negative_binomial": lambda: rng.poisson(5 * np.exp(eta / 2) * rng.gamma(3, 1 / 3, len(t))),
        "gaussian": lambda: eta + noise,
    }
    responses |= {
        "beta_binomial": lambda: rng.binomial(TRIALS, special.expit(eta + noise / 2)),
        "negative_binomial_1": lambda: rng.poisson(rng.gamma(2.5 * np.exp(eta / 2), 2)),
        "gamma": lambda: np.exp(eta / 2) * rng.gamma(3, 1 / 3, len(t)),
        "student_t": lambda: eta + rng.standard_t(4, len(t)),
        "lognormal": lambda: np.exp(eta / 2 + rng.normal(0, 0.5, len(t))),
        "beta": lambda: rng.beta(10 * special.expit(eta), 10 * special.expit(-eta)),
    }
    if FAMILIES[family].models_zeros:
        other_part = responses[family.removeprefix("zero_inflated_").removeprefix("hurdle_")]
        responses[family] = lambda: other_part() * (noise > -0.6)
    y = responses.get(family, lambda: np.digitize(eta + rng.logistic(size=len(t)), [-0.9, 0.9]))()
    rows = pd.DataFrame({"id": unit, "t": t, "phase": t % 8, "x": x, "z": z, "w": w, "n": TRIALS, "y": y})
    return rows.assign(g=np.array(list("abc"))[g], row=rows.index)


def _move_columns(model: Spelling, rng: np.random.Generator) -> Spelling:
    """Shift and scale the covariates to about where a year, a day number or a temperature in kelvin lies."""
    (x_zero, x_unit), (z_zero, z_unit) = rng.permutation([(2007, 7), (45_000, 300), (288, -4), (0, 1e-6), (0, 1e6)])[:2]
    return model.with_columns(x=x_zero + x_unit * model.rows.x, z=z_zero + z_unit * model.rows.z)


def _move_times(model: Spelling, rng: np.random.Generator) -> Spelling:
    return model.with_columns(t=model.rows.t + 1990, phase=(model.rows.phase + 3) % 8)


def _reorder(model: Spelling, rng: np.random.Generator) -> Spelling:
    rows = model.rows.iloc[rng.permutation(len(model.rows))].reset_index(drop=True)
    return replace(model, terms=rng.permutation(model.terms).tolist(), rows=rows)


def _rename_levels(model: Spelling, rng: np.random.Generator) -> Spelling:
    names = np.array([f"unit {name}" for name in rng.permutation(UNITS)])
    return model.with_columns(id=names[model.rows.id], g=model.rows.g.map({"a": "m", "b": "z", "c": "k"}))


def _change_reference(model: Spelling, rng: np.random.Generator) -> Spelling:
    return replace(model, levels=model.levels | {"g": sorted(model.rows.g.unique(), reverse=True)})


def _reorder_responses(model: Spelling, rng: np.random.Generator) -> Spelling | None:
    """Reverse the categories, unless the model has latent processes that are independent only against one reference."""
    is_free = not model.has("ar1", "trend", "seasonal", "dynamic", "cyclic")
    if (model.family == "cumulative" and model.link != "cloglog") or (model.family == "categorical" and is_free):
        return replace(model, levels=model.levels | {"y": [2, 1, 0]})
    return None


def _split_trials(model: Spelling, rng: np.random.Generator) -> Spelling | None:
    if model.family != "binomial" or model.has("lag", "glarma", "cr(", "bs("):  # knots lie at the rows' quantiles
        return None
    rows = model.rows
    first = rng.hypergeometric(rows.y, rows.n - rows.y, TRIALS // 3)
    parts = [rows.assign(y=first, n=TRIALS // 3), rows.assign(y=rows.y - first, n=TRIALS - TRIALS // 3)]
    return replace(model, rows=pd.concat(parts, ignore_index=True))


RESPELLINGS: dict[str, Callable[[Spelling, np.random.Generator], Spelling | None]] = {
    "columns moved": _move_columns,
    "times moved": _move_times,
    "levels renamed": _rename_levels,
    "reference changed": _change_reference,
    "responses reordered": _reorder_responses,
    "trials split": _split_trials,
    "reordered": _reorder,
}


def respell(model: Spelling, rng: np.random.Generator) -> Spelling:
    for name, change in RESPELLINGS.items():
        if rng.random() < 0.6 and (changed := change(model, rng)):
            model = replace(changed, changes=(*model.changes, name))
    return model


def _outcome(spelling: Spelling, method: str) -> tuple[float, np.ndarray, list[str]]:
    """Return the log-likelihood without binomial constants, the original rows' fitted values, and the warnings."""
    model, rows = spelling.model(), spelling.rows
    fit = model.fit(seed=1, cores=1, progress=False) if method == "posterior" else model.fit_mle(method)
    fitted = pd.DataFrame(fit.fitted()).sort_index(axis=1).groupby(rows["row"]).sum().to_numpy()
    constant = np.log(special.comb(rows.n, rows.y)).sum() if "trials split" in spelling.changes else 0
    if constant:
        totals = rows.groupby("row")[["n", "y"]].sum()
        constant -= np.log(special.comb(totals.n, totals.y)).sum()
    # A restricted likelihood is defined only up to the fixed effects' scale.
    loglik = 0 if method in ("reml", "posterior") else fit.loglik - constant
    return loglik, fitted, fit.diagnostics["warnings"]


def _suits(method: str, model: Spelling) -> bool:
    """Say whether the method fits the model. Quadrature over four effects would take minutes, so it is left out."""
    spec = model.model()._spec
    return METHODS[method].fits(spec) and (method != "agq" or slot_count(spec.latent[0]) < 4)


def judge(number: int, method: str | None = None, family: str | None = None) -> dict[str, Any]:
    """Fit two codings of one random model. The `verdict` is "same", "message", "refused" or "DIFFERENT"."""
    rng, method = np.random.default_rng(number), method or TURNS[number % len(TURNS)]
    with warnings.catch_warnings(action="ignore"):
        first = generate(rng, family or str(rng.choice(list(FAMILIES))))
        while method in METHODS and not _suits(method, first):
            first = generate(rng, str(rng.choice(list(FAMILIES))))
        second = respell(first, rng)
        result: dict[str, Any] = {"number": number, "model": f"{first.family}, {first.link}: {' + '.join(first.terms)}"}
        result |= {"method": method, "family": first.family, "changes": second.changes}
        try:
            one, other = _outcome(first, method), _outcome(second, method)
        except bp.InputError as error:
            return result | {"verdict": "refused", "messages": [str(error)]}
    gaps = float(abs(one[0] - other[0])), float(np.abs(one[1] - other[1]).max() / one[1].std(axis=0).max())
    is_same = all(gap <= most for gap, most in zip(gaps, TOLERANCES.get(method, USUAL_TOLERANCE), strict=True))
    # A fit that says nothing vouches for itself, so the message must come from the lower one.
    messages = one[2] + other[2] if gaps[0] < USUAL_TOLERANCE[0] else min(one, other, key=lambda outcome: outcome[0])[2]
    verdict = "same" if is_same else "message" if messages else "DIFFERENT"
    return result | {"verdict": verdict, "gaps": gaps, "messages": messages}


def _judge_job(job: tuple[int, str | None], seed: int) -> dict[str, Any]:
    return judge(*job)


def main() -> None:
    parser = report.parser(__doc__)
    parser.add_argument("--models", type=int, default=600)
    parser.add_argument("--posteriors", type=int, default=6)
    options = parser.parse_args()
    jobs = [(number, None) for number in range(20 if options.quick else options.models)]
    jobs += [(number, "posterior") for number in range(0 if options.quick else options.posteriors)]
    results = []
    for record in run_tasks(_judge_job, {str(job): job for job in jobs}, seed=1):
        results.append(record.value or {"method": "any", "verdict": "ERROR", "error": record.error})
        if results[-1]["verdict"] != "same":
            print(record.label, results[-1], flush=True)
    counts = Counter((result["method"], result["verdict"]) for result in results)
    verdicts = ("same", "message", "refused", "DIFFERENT", "ERROR")
    methods = sorted({result["method"] for result in results})
    totals = Counter(result["verdict"] for result in results)
    blocks = [
        prose(
            f"""Of {len(results):,} random models, {totals["same"]:,} gave the same fit, {totals["message"]} differed
            with a warning, and {totals["DIFFERENT"]} differed in silence. {totals["refused"] + totals["ERROR"]} were
            refused or failed."""
        )
    ]
    details = [
        prose(
            f"""{len(results):,} random models of {UNITS} units x {TIMES} times, each fitted as it was made and after a
            random set of these changes: {", ".join(RESPELLINGS)}. Two fits are the same within {USUAL_TOLERANCE[0]} in
            log-likelihood and {USUAL_TOLERANCE[1]:.0%} of the fitted values' spread; methods that simulate or stop
            early have wider limits."""
        ),
        report.table(
            ["Method", "The same", "Different, with a warning", "Refused", "Different in silence", "Errors"],
            [[f"`{method}`", *(counts[method, verdict] for verdict in verdicts)] for method in methods],
        ),
    ]
    report.publish("validation.md", "studies.formula_invariance", blocks, details=details, quick=options.quick)


if __name__ == "__main__":
    main()
