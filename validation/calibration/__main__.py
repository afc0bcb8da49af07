"""Simulation-based calibration of each model class, with forecast coverage and one run that should fail."""

import matplotlib.pyplot as plt

from bayes_panels.errors import InputError
from bayes_panels.many.tasks import run_tasks
from validation import measure, report
from validation.calibration import page
from validation.calibration.cases import CASES, WRONG
from validation.calibration.plots import plot_ranks
from validation.calibration.replicate import SAMPLER, replicate

REPLICATES = 200


def main() -> None:
    parser = report.parser(__doc__)
    parser.add_argument("--replicates", type=int, metavar="N", help=f"for each class (default {REPLICATES})")
    parser.add_argument("--folder", metavar="DIR", help="keep the results here, and resume from them")
    parser.add_argument("--workers", type=int, metavar="N", help="local processes (default: one a core)")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster instead")
    given = parser.parse_args()
    count, cases = given.replicates or (3 if given.quick else REPLICATES), [*CASES, WRONG]
    jobs = {(case.key, at): (case, SAMPLER) for case in cases for at in range(count)}
    try:
        stream = run_tasks(replicate, jobs, folder=given.folder, workers=given.workers, client=given.scheduler)
        records = {record.label: record for record in stream}
    except InputError as error:
        parser.error(str(error))
    for record in (record for record in records.values() if record.error):
        measure.progress(f"{record.label}: {record.error}")
    results = [page.Results(case, [records[case.key, at] for at in range(count)]) for case in cases]
    if lost := [own.case.title for own in results if not len(own.stacked("converged"))]:
        raise SystemExit(f"Every replicate failed for: {'; '.join(lost)}.")
    *classes, wrong = results
    for own in results:
        figure = plot_ranks(own.case.title, own.ranks, page.ALPHA / page.count_tests(classes))
        if not given.quick:
            figure.savefig(report.ROOT / "docs" / own.picture, dpi=80)
        plt.close(figure)
    options = f"--replicates {count}" * (count != REPLICATES)
    report.publish("calibration.md", "calibration", page.blocks(classes, wrong), quick=given.quick, options=options)


if __name__ == "__main__":
    main()
