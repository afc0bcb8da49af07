"""Time a penalised spline on 100,000 rows beside mgcv, and a spatial model at ten times the districts."""

from functools import partial

import numpy as np
import pandas as pd

import bayes_panels as bp
from bayes_panels.posterior.density import compile_density
from validation.helpers import measure, report
from validation.helpers.report import Comparison, duration, figure, prose
from validation.peers import r

ON_A_MAP = "cases ~ harmonics(t, 52, 1) + spatial(district, 'W') + ar1(per=district)"


def against_gam(family: str, count: int, repeats: int) -> tuple[Comparison, float]:
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 6, count)
    rows = pd.DataFrame({"x": x, "y": rng.poisson(np.exp(np.sin(x))) if family == "poisson" else rng.normal(np.sin(x))})
    seconds, mle = measure.warm(lambda: bp.Model("y ~ s(x)", rows, family=family).fit_mle(), repeats)
    peer, eta = r.gam(rows, family, repeats)
    apart = np.abs(mle.fitted(scale="link") - eta).max()
    return Comparison(f"`s(x)`, {family}", seconds, peer, "gam", converged=mle.converged), apart


def tiled(formula: str, copies: int, weeks: int) -> bp.Model:
    """Build the model on copies of the German map, of which each borders on the next in five places."""
    rows = bp.datasets.load("german_influenza").query("t <= @weeks")
    borders = bp.datasets.load("german_influenza_borders").astype(str).set_axis(["a", "b"], axis=1)
    links = borders[:: len(borders) // 5]
    rows = pd.concat([rows.assign(district=rows["district"].astype(str) + f"_{copy}") for copy in range(copies)])
    pairs = [borders + f"_{copy}" for copy in range(copies)]
    pairs += [links + np.array([f"_{copy - 1}", f"_{copy}"], object) for copy in range(1, copies)]
    return bp.Model(formula, rows, family="poisson", time="t", unit="district", arrays={"W": pd.concat(pairs)})


def growth(formula: str, quick: bool) -> tuple[str, str]:
    """Return a sentence and a table on the cost of a gradient at ten times the districts."""
    densities = [compile_density(tiled(formula, copies, 10 if quick else 416)._spec) for copies in (1, 10)]
    seconds = measure.per_call(*(partial(density, density.start) for density in densities))
    sizes = [density.input_bytes for density in densities]
    rows = [
        [f"{districts:,}", duration(time), figure(time / seconds[0]), f"{size / 1e6:.0f} MB", figure(size / sizes[0])]
        for districts, time, size in zip((140, 1400), seconds, sizes, strict=True)
    ]
    sentence = f"At ten times the districts, a gradient takes {figure(seconds[1] / seconds[0])} times as long."
    return sentence, report.table(["Districts", "Gradient", "Ratio", "Memory", "Ratio"], rows)


def main() -> None:
    quick = report.parser(__doc__).parse_args().quick
    count, repeats = (2000, 1) if quick else (100_000, 3)
    comparisons, gaps = zip(*(against_gam(family, count, repeats) for family in ("gaussian", "poisson")), strict=True)
    growth_sentence, growth_table = growth(ON_A_MAP, quick)
    blocks = [report.comparisons(comparisons), growth_sentence]
    details = [
        prose(
            f"""Each fits a cubic regression spline of 10 knots to {count:,} simulated rows, by maximum likelihood
            (median of {repeats} warm calls). The two linear predictors differ by at most {max(gaps):.1e}."""
        ),
        prose(f"This is `{ON_A_MAP}` on copies of the German map. Memory is that of the arrays a gradient reads."),
        growth_table,
    ]
    report.publish(
        "benchmarks.md", "benchmarks.smooths_and_maps", blocks, details=details, quick=quick, peer_versions=r.versions()
    )


if __name__ == "__main__":
    main()
