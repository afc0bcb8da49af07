"""Time jobs that repeat a search or an integral many times, because of many modes, nodes or lags."""

import numpy as np
import pandas as pd

import bayes_panels as bp
from validation.helpers import measure, report
from validation.helpers.jobs import time_job
from validation.helpers.large_panels import Arguments
from validation.helpers.report import Comparison, duration, prose
from validation.peers import r

LAST_WEEK, ORIGINS = 416, 52
FEEDBACK = "cases ~ harmonics(t, 52, 1) + offset(log(population_share)) + glarma(ar=2, ma=1)"


def clinics(rows: int, units: int, formula: str, family: str) -> Arguments:
    rng = np.random.default_rng(0)
    unit, x, z = np.arange(rows) % units, rng.random(rows), rng.normal(size=rows)
    y = rng.poisson(np.exp(2 + np.sin(6 * x) / 2 + 0.2 * z + rng.normal(0, 0.4, units)[unit]))
    y *= family == "poisson" or rng.logistic(size=rows) > rng.normal(-1, 1, units)[unit]
    return {"formula": formula, "data": pd.DataFrame({"id": unit, "x": x, "z": z, "y": y}), "family": family}


def long_memory(order: int) -> Arguments:
    rng = np.random.default_rng(0)
    path = np.convolve(rng.normal(0, 0.3, 300), 0.6 ** np.arange(20), "same")
    return {
        "formula": f"y ~ ar({order})",
        "data": pd.DataFrame({"y": rng.poisson(np.exp(3 + path))}),
        "family": "poisson",
    }


def tuebingen() -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return influenza in the 9 districts of that region, and their borders."""
    rows, borders = bp.datasets.load("german_influenza"), bp.datasets.load("german_influenza_borders")
    rows = rows[rows["district"].astype(str).str.startswith("84")]
    return rows, borders[borders.isin(set(rows["district"])).all(axis=1)]


def main() -> None:
    quick = report.parser(__doc__).parse_args().quick
    rows, borders = tuebingen()
    start = LAST_WEEK + 1 - (2 if quick else ORIGINS)
    weekly = {"formula": FEEDBACK, "data": rows, "family": "negative_binomial", "time": "t", "unit": "district"}
    validate = f"fit.validate({start} if arguments is not small else {LAST_WEEK}, seed=1, progress=False)"
    with_zeros, smooth = "y ~ z + (1 | id); zero ~ z + (1 | id)", "y ~ s(x) + z + (1 | id)"
    # Each job comes with a small one that needs the same compiled code, and with what is timed after the fit.
    jobs = {
        f"{ORIGINS} refits of a likelihood with several modes": (weekly, dict(weekly), validate),
        "A contrast over the population, with unit effects in two formulas; 240 rows": (
            clinics(240, 8, with_zeros, "zero_inflated_poisson"),
            clinics(48, 8, with_zeros, "zero_inflated_poisson"),
            "fit.contrast({'z': 1}, effects='population', rows=arguments['data'][: 1 if arguments is small else None])",
        ),
        "`plot_response` of a smooth; 5,000 rows": (
            clinics(500 if quick else 5000, 50, smooth, "poisson"),
            clinics(100, 10, smooth, "poisson"),
            "fit.plot_response('x')",
        ),
        "`ar(24)`; 300 rows": (long_memory(3 if quick else 24), long_memory(2), "pass"),
    }
    seconds = {}
    for name, (job, small, after) in jobs.items():
        timing = time_job(job, small=small, after=after)
        seconds[name] = timing.seconds if after == "pass" else timing.after
        measure.progress(f"{name}: {duration(seconds[name])}")
    refits, *others = seconds
    peer = r.hhh4(rows, borders, start, rolling=True)
    blocks = [report.comparisons([Comparison(refits, seconds[refits], peer.seconds, "hhh4")])]
    details = [
        report.table(["Job", "Time"], [[name, duration(seconds[name])] for name in others]),
        prose(
            f"""The refits are of the negative binomial `{FEEDBACK}`, on influenza in the 9 districts around Tübingen.
            hhh4 fits its own usual model, whose likelihood has one mode. The other tables are simulated."""
        ),
    ]
    report.publish(
        "benchmarks.md",
        "benchmarks.repeated_searches",
        blocks,
        details=details,
        quick=quick,
        peer_versions=r.versions(),
    )


if __name__ == "__main__":
    main()
