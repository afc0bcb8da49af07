"""Simulation-based calibration of each model class, with forecast coverage and one run that should fail."""

import numpy as np

import bayes_panels as bp
from bayes_panels.errors import InputError
from bayes_panels.many.tasks import run_tasks
from bayes_panels.maximum_likelihood.clusters import can_integrate
from validation.calibration import page
from validation.calibration.cases import CASES, WRONG, Case
from validation.calibration.replicate import OPTIONS, draw_truth, replicate
from validation.helpers import measure, report

REPLICATES = 200


def _can_approximate(case: Case) -> bool:
    _, (y,) = draw_truth(case, 1, np.random.default_rng(0))
    return can_integrate(case.model(case.table(y))._spec)


def main() -> None:
    parser = report.parser(__doc__)
    parser.add_argument("--replicates", type=int, metavar="N", help=f"for each class (default {REPLICATES})")
    parser.add_argument("--folder", metavar="DIR", help="keep the results here, and resume from them")
    parser.add_argument("--workers", type=int, metavar="N", help="local processes (default: one a core)")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster instead")
    given = parser.parse_args()
    count, cases = given.replicates or (3 if given.quick else REPLICATES), [*CASES, WRONG]
    runs = [(case, method) for case in cases for method in OPTIONS if method == "nuts" or _can_approximate(case)]
    jobs = {(case.key, method, at): (case, method) for at in range(count) for case, method in runs}
    try:
        stream = run_tasks(replicate, jobs, folder=given.folder, workers=given.workers, client=given.scheduler)
        records = {record.label: record for record in stream}
    except InputError as error:
        parser.error(str(error))
    for record in (record for record in records.values() if record.error):
        measure.progress(f"{record.label}: {record.error}")
    results = [page.Results(case, way, [records[case.key, way, at] for at in range(count)]) for case, way in runs]
    if lost := [own.case.title for own in results if not len(own.stacked("converged"))]:
        raise SystemExit(f"Every replicate failed for: {'; '.join(lost)}.")
    options = f"--replicates {count}" * (count != REPLICATES)
    report.publish(
        "calibration.md", "calibration", page.blocks(results, bp.__version__), quick=given.quick, options=options
    )


if __name__ == "__main__":
    main()
