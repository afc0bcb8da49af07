"""Does one panel give one fit and one forecast, however it is held, indexed, dated and saved?"""

import datetime
import tempfile
import warnings
from collections import Counter
from collections.abc import Callable
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

import bayes_panels as bp
from bayes_panels.many.tasks import run_tasks
from validation.helpers import report
from validation.helpers.report import prose

Change = Callable[[pd.Series], Any]
UNITS, TIMES, AHEAD = 4, 26, 2
FORMULAS = [
    "y ~ x + g + flag + glarma(ar=1)",
    "y ~ x + offset(log(n)) + ar1(per=id)",
    "y ~ x * flag + (1 | id)",
    "y ~ g + lag(x) + log1p(lag(y))",
    "y ~ C(n) + trend() + (1 | id)",
    "y ~ 1 + glarma(ma=1, by=id)",
]


def _arrow(values: pd.Series) -> Any:
    return pd.arrays.ArrowExtensionArray(pa.array(values, from_pandas=True))


def _objects(values: pd.Series) -> pd.Series:
    return values.astype(object).where(values.notna(), None)


def _as_index(values: pd.Series) -> pd.Index:
    """Make an index through a list, since pandas 2 cannot make one of every type of column."""
    return pd.Index(values.tolist(), name=values.name)


NUMBERS: dict[str, Change] = {
    "NumPy": lambda values: values,
    "float32": lambda values: values.astype(np.float32),
    "nullable": lambda values: values.convert_dtypes(),
    "Arrow": lambda values: values.convert_dtypes(dtype_backend="pyarrow"),
    "objects": _objects,
    "decimals": lambda values: values.map(lambda value: Decimal(str(float(value))), na_action="ignore"),
    "sparse": lambda values: values.astype(pd.SparseDtype(float)),
}
LABELS: dict[str, Change] = {
    "text": lambda values: values,
    "objects": _objects,
    "string": lambda values: values.astype("string"),
    "Arrow": _arrow,
    "categories": lambda values: values.astype("category"),
    "Arrow categories": lambda values: _arrow(values.astype("category")),
}
# Each keeps the units' order, which decides what random numbers their forecasts take.
IDS: dict[str, Callable[[int], Any]] = {
    "whole": int,
    "float": lambda unit: unit + 0.5,
    "text": lambda unit: f"ward {unit}",
    "padded": lambda unit: f"{unit:03d}",
    "mixed": lambda unit: unit if unit < 2 else f"{unit}b",
    "long": lambda unit: 2**62 + unit,
}
FREQUENCIES = ("D", "W-SAT", "14D", "28D", "MS", "ME", "BME", "QS", "YE", "WOM-2TUE", "SMS", "h", "30min", "B")
DATES: dict[str, Change] = {
    "NumPy": lambda dates: dates,
    "seconds": lambda dates: dates.dt.as_unit("s"),
    "Arrow": _arrow,
    "objects": lambda dates: pd.Series([date.to_pydatetime() for date in dates], dates.index, object),
    "offsets": lambda dates: pd.Series(
        [datetime.datetime.fromisoformat(date.isoformat()) for date in dates], dates.index, object
    ),
}
NUMBERED: dict[str, tuple[str, Change]] = {
    "year and month": ("MS", lambda dates: 100 * dates.dt.year + dates.dt.month),
    "year and week": ("W-MON", lambda dates: dates.dt.strftime("%G%V").astype(int)),
    "day numbers": ("MS", lambda dates: (dates - pd.Timestamp("1899-12-30")).dt.days),
    "periods": ("MS", lambda dates: dates.dt.to_period("M")),
    "Python dates": ("W-MON", lambda dates: dates.dt.date),
    "durations": ("7D", lambda dates: dates - pd.Timestamp("2020-01-01")),
}
INDEXES: dict[str, Callable[[pd.DataFrame], pd.DataFrame]] = {
    "as it is": lambda rows: rows,
    "all alike": lambda rows: rows.set_axis([0] * len(rows)),
    "the keys too": lambda rows: rows.set_index([_as_index(rows.id), _as_index(rows.t)]),
    "the time too": lambda rows: rows.set_index(_as_index(rows.t)),
    "text": lambda rows: rows.set_axis([f"r{at}" for at in range(len(rows))]),
}
WRITERS: dict[str, Callable[[pd.DataFrame, Path], Any]] = {
    "csv": lambda rows, path: rows.to_csv(path, index=False),
    "European csv": lambda rows, path: rows.to_csv(path, index=False, sep=";", decimal=",", encoding="utf-16"),
    "parquet": lambda rows, path: rows.to_parquet(path),
    "xlsx": lambda rows, path: rows.to_excel(path, index=False, engine="openpyxl"),
    "dta": lambda rows, path: rows.to_stata(path, write_index=False, version=118),
}


def panel(rng: np.random.Generator) -> pd.DataFrame:
    """Draw a panel with gaps and missing responses. The rows from TIMES on are the future."""
    unit, t = np.indices((UNITS, TIMES + AHEAD)).reshape(2, -1)
    x, wave = rng.integers(-8, 9, len(t)) / 8, np.sin(t / 2 + unit) + np.cos(t / 3)
    rows = pd.DataFrame({"id": unit, "t": t, "x": x, "n": rng.integers(1, 4, len(t)), "flag": rng.random(len(t)) < 0.5})
    y = rng.poisson(np.exp(1.5 + 0.3 * x + 0.3 * wave + 0.3 * unit)).astype(float)
    is_inner = (t > 1) & (t < TIMES - 1)
    rows = rows.assign(
        g=rng.choice(["east", "north", "west"], len(t)), y=np.where(is_inner & (t == 5 + unit), np.nan, y)
    )
    return rows[~(is_inner & (rng.random(len(t)) < 0.04))].assign(row=lambda kept: kept.index)


def hold(rows: pd.DataFrame, rng: np.random.Generator, folder: Path) -> tuple[pd.DataFrame, dict[str, Any], list[str]]:
    """Return the same rows in another form, the arguments that `Model` needs for it, and that form in words."""
    ways: list[str] = []

    def pick(what: str, choices: Any) -> str:
        chosen = str(rng.choice(list(choices)))
        ways.append(f"{what}: {chosen}")
        return chosen

    writer = pick("file", WRITERS) if rng.random() < 0.4 else None
    is_plain = writer in ("xlsx", "dta")  # which hold neither zones nor every digit of a long id
    ids = IDS[pick("ids", [name for name in IDS if not (writer and name in ("mixed", "long"))])]
    rows = rows.assign(id=pd.Series([ids(unit) for unit in rows.id.tolist()], rows.index))
    start, step, calendar = f"2020-{rng.integers(1, 13):02d}-20", None, pick("calendar", ["count", "dates", "numbered"])
    if calendar == "numbered":
        frequency, number = NUMBERED[pick("as", list(NUMBERED)[: 3 if writer else None])]
        rows["t"] = number(pd.Series(pd.date_range(start, periods=TIMES + AHEAD, freq=frequency)[rows.t], rows.index))
    elif calendar == "dates":
        frequency = pick("frequency", FREQUENCIES)
        zone = pick("zone", ["", "Europe/Berlin", "America/New_York"][: 1 if is_plain else None]) or None
        start = "2021-03-27 20:00" if frequency in ("h", "30min") else start
        rows["t"] = pd.date_range(start, periods=TIMES + AHEAD, freq=frequency, tz=zone)[rows.t]
        rows["t"] = rows.t if writer else DATES[pick("dates", DATES)](rows.t)
        step = "business day" if frequency == "B" else None
    rows = rows.iloc[rng.permutation(len(rows))]
    if writer:
        WRITERS[writer](rows, folder / "table.xlsx" if writer == "xlsx" else folder / "table")
        rows = bp.read_table(next(folder.iterdir()))
    else:
        rows = rows.assign(**{name: NUMBERS[pick(name, NUMBERS)](rows[name]) for name in ("x", "n", "y", "flag")})
        names = ["g", "id"] if "ids: mixed" not in ways and "ids: long" not in ways else ["g"]
        rows = rows.assign(**{name: LABELS[pick(name, LABELS)](rows[name]) for name in names})
    return INDEXES[pick("index", INDEXES)](rows), {"step": step}, ways


def answer(formula: str, rows: pd.DataFrame, path: Path, **options: Any) -> tuple[float, np.ndarray, np.ndarray]:
    """Fit, save and load the model. Return its log-likelihood, and its fitted and forecast means in order of `row`."""
    is_future = (rows["row"].to_numpy(int) % (TIMES + AHEAD)) >= TIMES
    past, future = rows[~is_future], rows[is_future]
    bp.Model(formula, past, family="poisson", time="t", unit="id", **options).fit_mle().save(path)
    fit = bp.load(path)
    means = fit.fitted(), fit.forecast(future, seed=1).summary()["mean"]
    fitted, ahead = (
        mean.to_numpy()[np.argsort(part["row"].to_numpy(int))] for mean, part in zip(means, (past, future), strict=True)
    )
    if not fit._spec.inputs or set(fit._spec.inputs) == {"id"}:
        steps = fit.forecast(horizon=AHEAD, seed=1).summary()["mean"].to_numpy()
        np.testing.assert_allclose(steps, ahead, rtol=1e-6)
    return fit.loglik, fitted, ahead


def judge(number: int) -> dict[str, Any]:
    """Fit two forms of one random panel. The `verdict` is "same", "message" or "DIFFERENT"."""
    rng = np.random.default_rng(number)
    rows, formula = panel(rng), str(rng.choice(FORMULAS))
    with tempfile.TemporaryDirectory() as name, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        (folder := Path(name) / "held").mkdir()
        plain = answer(formula, rows, Path(name) / "fit.nc")
        usual, ways = len(caught), ["refused as it was read"]
        try:
            held, options, ways = hold(rows, rng, folder)
            other = answer(formula, held, Path(name) / "fit.nc", **options)
        except bp.InputError as error:
            return {"verdict": "message", "formula": formula, "ways": ways, "messages": [str(error)]}
    told = {str(warning.message)[:40] for warning in caught[:usual]}
    messages = [str(warning.message) for warning in caught[usual:] if str(warning.message)[:40] not in told]
    is_same = all(np.allclose(one, two, rtol=1e-4, equal_nan=True) for one, two in zip(plain, other, strict=True))
    verdict = "same" if is_same else "message" if messages else "DIFFERENT"
    return {"verdict": verdict, "formula": formula, "ways": ways, "messages": messages}


def _judge_job(number: int, seed: int) -> dict[str, Any]:
    return judge(number)


def main() -> None:
    parser = report.parser(__doc__)
    parser.add_argument("--panels", type=int, default=1000)
    options = parser.parse_args()
    jobs = {number: number for number in range(20 if options.quick else options.panels)}
    verdicts: Counter[str] = Counter()
    for record in run_tasks(_judge_job, jobs, seed=1):
        result = record.value or {"verdict": "ERROR", "messages": [record.error]}
        verdicts[result["verdict"]] += 1
        if result["verdict"] != "same" or result["messages"]:
            print(record.label, result, flush=True)
    blocks = [
        prose(
            f"""Of {len(jobs):,} random panels, {verdicts["same"]:,} gave the same answers, {verdicts["message"]}
            differed or were refused with a message, {verdicts["DIFFERENT"]} differed in silence, and
            {verdicts["ERROR"]} failed."""
        )
    ]
    details = [
        prose(
            f"""{len(jobs):,} random panels of {UNITS} units x {TIMES} times, with gaps. Each is fitted, saved, loaded
            and forecast twice: as plain numbers, and with its rows shuffled and random types, ids, index, calendar,
            zone and file format. The answers are the same if the log-likelihood and every fitted and forecast mean
            agree to 1 in 10,000."""
        ),
    ]
    report.publish("validation.md", "studies.table_invariance", blocks, details=details, quick=options.quick)


if __name__ == "__main__":
    main()
