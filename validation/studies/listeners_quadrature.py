"""Table 2 of Dunsmuir, McKendry and Dean on the simulated listeners: accuracy and time against Q."""

from functools import partial
from itertools import cycle

import numpy as np

import bayes_panels as bp
from bayes_panels.maximum_likelihood.methods import likelihood_of
from bayes_panels.maximum_likelihood.quadrature import Quadrature
from model_zoo import listeners
from validation.helpers import measure, report
from validation.helpers.report import duration, figure, prose

DIMENSIONS = 3
# By Q: minutes for one step, and the largest percentage changes of the estimates and of their standard errors.
PAPER = {
    2: (0.291, None, None),
    3: (0.596, 2.327, 29.462),
    4: (1.196, 1.390, 0.905),
    5: (2.193, 0.563, 0.247),
    6: (4.260, 0.236, 0.114),
    7: (6.463, 0.092, 0.052),
}


def step_seconds(mle: bp.MLEFit, points: int, repeats: int) -> float:
    likelihood, summary = likelihood_of(mle._estimate), mle.summary().fillna(0)
    assert isinstance(likelihood, Quadrature)
    likelihood.use(points, second=True)
    # The likelihood keeps the units' modes, so a step from the same place again would be too cheap.
    places = cycle([(summary["estimate"] + share * summary["se"]).to_numpy() for share in (0.1, 0)])

    def step() -> np.ndarray:
        values = likelihood.spec.unflatten(next(places))
        gradient = likelihood.gradient(values)[1]
        return np.linalg.solve(-likelihood.hessian(values), gradient)

    return measure.warm(step, repeats)[0]


def main() -> None:
    quick = report.parser(__doc__).parse_args().quick
    repeats = 1 if quick else 3
    model = listeners.model()
    rows, before = [], None
    for points in list(PAPER)[: 2 if quick else None]:
        measure.progress(f"Q = {points}")
        seconds, mle = measure.warm(partial(model.fit_mle, "agq", points=points), repeats)
        (minutes, *published), now = PAPER[points], mle.summary()[["estimate", "se"]]
        changes = ["", ""]
        if before is not None:
            largest = 100 * (now / before - 1).abs().max(skipna=False)
            changes = [f"{ours:.3f} ({theirs:.3f})" for ours, theirs in zip(largest, published, strict=True)]
        step, loglik = (
            step_seconds(mle, points, repeats),
            f"{mle.loglik:.4f}" + " (not converged)" * (not mle.converged),
        )
        times = [duration(step), f"{minutes:.3f} min", f"{figure(60 * minutes / step)}x", duration(seconds)]
        rows.append([points, points**DIMENSIONS, *times, loglik, *changes])
        before = now
    header = ["Q", "Nodes", "One step", "Paper's step", "Ratio", "Whole fit", "Log-likelihood"]
    blocks = [
        report.table([*header, "Estimates, % change (paper's)", "Standard errors, % change (paper's)"], rows),
        prose(
            f"""The panel is 32 simulated listeners of {listeners.LENGTH} steps, with {DIMENSIONS} unit effects. A
            step starts near the optimum: it finds each unit's mode, integrates the likelihood with its gradient and
            Hessian on the adapted nodes, and solves for the move. The whole fit is `fit_mle("agq", points=Q)` from its
            default start, with standard errors. Times are medians of {repeats} warm calls on all cores. A change is the
            largest over the parameters, from the row above."""
        ),
        prose(
            """The paper's figures are for the real listeners, on a Core i5-4300U, and its changes are in a Cholesky
            factor where ours are in standard deviations and a correlation. So compare the orders of magnitude. Its
            table counts 3^Q nodes, but the grid has Q^3. Its "log L" is positive, so it cannot be the log-likelihood
            of binary data, and is left out."""
        ),
    ]
    report.publish("validation.md", "studies.listeners_quadrature", blocks, quick=quick)


if __name__ == "__main__":
    main()
