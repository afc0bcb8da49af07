"""Repeat Table 2 of Dunsmuir, McKendry and Dean on the simulated listeners: do more quadrature points matter?"""

from model_zoo import listeners
from validation.helpers import measure, report
from validation.helpers.report import prose

# By Q, these are the paper's largest percentage changes of the estimates and of their standard errors.
PUBLISHED = {3: (2.327, 29.462), 4: (1.390, 0.905), 5: (0.563, 0.247), 6: (0.236, 0.114), 7: (0.092, 0.052)}


def summary(rows: list[list]) -> str:
    first, last = (f"{row[2].split()[0]}% from Q = {row[0] - 1} to {row[0]}" for row in (rows[1], rows[-1]))
    return f"No estimate changes by more than {first}, or by more than {last}."


def main() -> None:
    quick = report.parser(__doc__).parse_args().quick
    model = listeners.model()
    rows, previous = [], None
    for points in [2, *PUBLISHED][: 2 if quick else None]:
        measure.progress(f"Q = {points}")
        mle = model.fit_mle("agq", points=points)
        current, changes = mle.summary()[["estimate", "se"]], ["", ""]
        if previous is not None:
            largest = 100 * (current / previous - 1).abs().max(skipna=False)
            changes = [f"{ours:.3f} ({theirs:.3f})" for ours, theirs in zip(largest, PUBLISHED[points], strict=True)]
        rows.append([points, f"{mle.loglik:.4f}" + " (not converged)" * (not mle.converged), *changes])
        previous = current
    header = ["Q", "Log-likelihood", "Estimates, % change (paper's)", "Standard errors, % change (paper's)"]
    blocks = [summary(rows)]
    details = [
        report.table(header, rows),
        prose(
            f"""The panel is 32 simulated listeners of {listeners.LENGTH} steps, with 3 random effects. Each fit is
            `fit_mle("agq", points=Q)` from its default start."""
        ),
    ]
    report.publish("validation.md", "studies.listeners_quadrature", blocks, details=details, quick=quick)


if __name__ == "__main__":
    main()
