"""Measure the size and the power of each check of a fit, for each kind of latent term."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

import bayes_panels as bp
from bayes_panels.checks.dependence import CLEAR
from bayes_panels.many.tasks import run_tasks
from validation.helpers import report
from validation.helpers.report import prose

UNITS, TIMES, DATA_SETS = 30, 12, 50
CHAIN = pd.DataFrame({"a": range(UNITS - 1), "b": range(1, UNITS)})
# Each term has these true values.
TERMS: dict[str, dict[str, Any]] = {
    "1": {},
    "(1 | id)": {"id_sd": 0.7},
    "spatial(id, 'W')": {"spatial_sigma": 0.7, "spatial_share": 0.7},
    "s(x)": {"s_sd": 0.4},
    "trend(per=id)": {"trend_sigma": 0.2},
    "ar1(per=id)": {"ar1_sigma": 0.6, "ar1_rho": 0.8},
    "glarma(ar=1)": {"glarma_phi": 0.2},
}
# Each check is tried in this family, and should find this fault.
CHECKS = {
    "dispersion": ("poisson", "spread"),
    "rootogram": ("poisson", "zeros"),
    "zeros": ("poisson", "zeros"),
    "autocorrelation": ("poisson", "echo"),
    "runs": ("poisson", "echo"),
    "lorelogram": ("bernoulli", "echo"),
}
FAULTY_SHARE = 0.25


def with_fault(y: np.ndarray, fault: str | None, rng: np.random.Generator) -> np.ndarray:
    """Spoil the responses [unit, time]."""
    is_hit = rng.random(y.shape) < FAULTY_SHARE
    if fault == "spread":
        return np.round(y * rng.gamma(3, 1 / 3, y.shape))
    if fault == "zeros":
        return y * ~is_hit
    y = y.copy()
    for time in range(2, TIMES) if fault == "echo" else ():
        y[:, time] = np.where(is_hit[:, time], y[:, time - 2], y[:, time])
    return y


def rejections(job: tuple[str, str, str | None], seed: int) -> dict[str, bool]:
    """Return, for each check of the family, whether it has a p-value that the report would flag."""
    (term, family, fault), rng = job, np.random.default_rng(seed)
    unit, time = np.indices((UNITS, TIMES)).reshape(2, -1)
    table = pd.DataFrame({"id": unit, "t": time, "x": rng.normal(size=len(unit)), "y": time % 2})
    options = {"formula": f"y ~ x + {term}", "family": family, "time": "t", "unit": "id"}
    options |= {"arrays": {"W": CHAIN}} if "'W'" in term else {}
    truth = {"beta": [1.2 * (family == "poisson"), 0.3], **TERMS[term]}
    with warnings.catch_warnings(action="ignore"):
        y = bp.Model(data=table, **options).simulate(truth, seed)["y"].to_numpy()
        y = with_fault(y.reshape(UNITS, TIMES), fault, rng).ravel()
        fit = bp.Model(data=table.assign(y=y), **options).fit_mle()
        kinds = [kind for kind, (tried_in, sought) in CHECKS.items() if tried_in == family and fault in (None, sought)]
        return {kind: bool((fit.check(kind, lags=3)["p_value"] < CLEAR).any()) for kind in kinds}


def main() -> None:
    quick = report.parser(__doc__).parse_args().quick
    count = 1 if quick else DATA_SETS
    cases = dict.fromkeys(case for family, fault in CHECKS.values() for case in ((family, None), (family, fault)))
    jobs = {(term, *case, copy): (term, *case) for term in TERMS for case in cases for copy in range(count)}
    records = {record.label: record for record in run_tasks(rejections, jobs)}
    for record in (record for record in records.values() if record.error):
        raise SystemExit(f"{record.label}: {record.error}")

    def rate(term: str, kind: str, is_faulty: bool) -> str:
        family, fault = CHECKS[kind]
        rejected = [records[term, family, fault if is_faulty else None, copy].value[kind] for copy in range(count)]
        return f"{np.mean(rejected):.0%}"

    rows = [
        [f"`{term}`", *(f"{rate(term, kind, False)}/{rate(term, kind, True)}" for kind in CHECKS)] for term in TERMS
    ]
    details = [
        prose(
            f"""Each cell gives the size and then the power, over {count} data sets of {UNITS} units x {TIMES}
            times, fitted by maximum likelihood. A check rejects if any p-value in its table is under {CLEAR}, with 3
            lags. The counts are Poisson, and the lorelogram's responses binary. For the power, `dispersion` sees counts
            multiplied by gamma noise with an s.d. of 0.58. `rootogram` and `zeros` see {FAULTY_SHARE:.0%} of the
            counts set to zero. The others see that share of the responses copied from two steps before."""
        ),
    ]
    blocks = [
        report.table(["Term", *(f"`{kind}`" for kind in CHECKS)], rows),
    ]
    report.publish("validation.md", "studies.check_size_and_power", blocks, details=details, quick=quick)


if __name__ == "__main__":
    main()
