"""Record what a released commit promised: 1825d2a or 5a7f991. Its package must be the one that is imported:

    git worktree add ../released 1825d2a
    PYTHONPATH=../released python tests/released/write.py

A fit that is recorded is never written again. To add one, add it to cases.py.
"""

import json
import warnings
from pathlib import Path

from cases import FORMAT_1, FORMAT_2, tables
from observe import behaviour, flags, signatures

import bayes_panels as bp
from bayes_panels.storage.netcdf import FORMAT_VERSION

HERE = Path(__file__).parent


def write_json(path, content):
    lines = [f"{json.dumps(key)}: {json.dumps(value)}" for key, value in content.items()]
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n")


def fit_of(case, rows):
    model = bp.Model(case.formula, rows, **case.arguments)
    if case.method == "posterior":
        return model.fit(draws=10, tune=150, chains=2, cores=1, target_accept=0.8, seed=1, progress=False)
    return model.fit_mle(case.method, **({"seed": 1} if case.method == "mcem" else {}))


def main():
    if FORMAT_VERSION > 2:
        raise SystemExit(f"{bp.__file__} is later than 5a7f991.")
    warnings.simplefilter("ignore")
    write_json(HERE / f"signatures_{FORMAT_VERSION}.json", signatures())
    write_json(HERE / f"flags_{FORMAT_VERSION}.json", flags())
    (HERE / "fits").mkdir(exist_ok=True)
    for name, case in (FORMAT_1 if FORMAT_VERSION == 1 else FORMAT_2).items():
        rows, future = tables(case.steps)
        path = HERE / "fits" / f"{name}.nc"
        if not path.exists():
            fit = fit_of(case, rows)
            write_json(path.with_suffix(".json"), behaviour(fit, future))
            fit.save(path)
            print(name, flush=True)


if __name__ == "__main__":
    main()
