"""How often 90% intervals from cluster-robust standard errors hold the truth, by the number of clusters."""

import warnings

import numpy as np
import pandas as pd

import bayes_panels as bp
from validation.helpers import measure, report

REPLICATES, CLUSTERS, MEAN_SIZE = 1000, (10, 20, 30, 50, 100), 10
CLUSTER_SD, EFFECT = 0.5, 0.3
LABELS = {"beta[treated]": "A treatment of whole clusters", "beta[x]": "A covariate of rows"}


def covers(clusters: int, seed: int) -> pd.Series:
    """Fit a Poisson model with no cluster effects to data that have them. Its coefficients are still consistent."""
    rng = np.random.default_rng([clusters, seed])
    cluster = np.repeat(np.arange(clusters), rng.integers(2, 2 * MEAN_SIZE - 1, clusters))
    rows = pd.DataFrame({"cluster": cluster, "treated": cluster % 2, "x": rng.normal(size=len(cluster))})
    eta = 1 + EFFECT * (rows["treated"] + rows["x"]) + rng.normal(0, CLUSTER_SD, clusters)[cluster]
    with warnings.catch_warnings(action="ignore"):
        model = bp.Model("y ~ treated + x", rows.assign(y=rng.poisson(np.exp(eta))), family="poisson")
        table = model.fit_mle(cluster="cluster").summary().loc[list(LABELS)]
    return (table["lower"] <= EFFECT) & (table["upper"] >= EFFECT)


def main() -> None:
    quick = report.parser(__doc__).parse_args().quick
    count, shares = 2 if quick else REPLICATES, {}
    for clusters in CLUSTERS:
        shares[clusters] = pd.DataFrame([covers(clusters, seed) for seed in range(count)]).mean()
        measure.progress(f"{clusters} clusters: {shares[clusters].tolist()}")
    lines = [[name, *(f"{own[label]:.1%}" for own in shares.values())] for label, name in LABELS.items()]
    details = report.prose(
        f"""Each column is of {count:,} Poisson data sets, whose clusters have 2 to {2 * MEAN_SIZE - 2} rows and normal
        effects with an s.d. of {CLUSTER_SD}. The fitted model leaves those effects out. A share has a Monte Carlo
        error of about {100 * np.sqrt(0.09 / count):.0f} point."""
    )
    blocks = [report.table(["Clusters", *map(str, CLUSTERS)], lines)]
    report.publish("validation.md", "studies.robust_error_coverage", blocks, details=[details], quick=quick)


if __name__ == "__main__":
    main()
