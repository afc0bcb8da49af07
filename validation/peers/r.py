"""Run glmmTMB, lme4, mgcv, ordinal and surveillance, each in an R process."""

import json
import shutil
import subprocess
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy.sparse.csgraph import shortest_path

from validation.peers.install import INSTALL, PeerError

_FOLDER = Path(__file__).resolve().parent
_MISSING_PACKAGE_STATUS = 3


@dataclass(frozen=True)
class RFit:
    """This is a maximum-likelihood fit by R, under this library's parameter names."""

    seconds: float  # the median of warm repeats, from the data frame to the standard errors
    estimates: dict[str, float]
    standard_errors: dict[str, float]  # of the fixed effects


def glmmtmb_ar1(frame: pd.DataFrame, repeats: int = 5, *, covariate: str | None = None) -> RFit:
    """Fit `cambridge_win`, with a latent AR(1) in `year` and rho > 0, by glmmTMB's Laplace approximation."""
    covariates = [] if covariate is None else [covariate]
    columns = ["cambridge_win", "year", *covariates]
    return _fit("glmmtmb_ar1", frame[columns], repeats, covariate=covariates)


def glmmtmb_zero_inflated(formula: str, zeros: str, frame: pd.DataFrame, repeats: int) -> RFit:
    """Fit a zero-inflated negative binomial. The columns are numbers."""
    return _fit("glmmtmb_zero_inflated", frame, repeats, formula=formula, zeros=zeros)


def gam(frame: pd.DataFrame, family: str, repeats: int) -> tuple[float, list[float]]:
    """Fit ``y ~ s(x)`` by mgcv, and return the seconds and the linear predictor."""
    reply, _ = _run("gam", frame=_columns(frame), family=family, repeats=repeats)
    return reply["seconds"], reply["eta"]


def gam_formula(formula: str, frame: pd.DataFrame, family: str, repeats: int) -> tuple[float, list[float]]:
    """Fit a formula by mgcv, and return the processor seconds and the linear predictor. The columns are numbers."""
    reply, _ = _run("gam_formula", formula=formula, frame=_columns(frame), family=family, repeats=repeats)
    return reply["seconds"], reply["eta"]


def glmer_intercept(frame: pd.DataFrame, points: int, repeats: int = 5) -> RFit:
    """Fit ``headache ~ after + (1 | id)`` by lme4's adaptive quadrature with `points` nodes."""
    columns = frame[["headache", "after"]].assign(id=pd.factorize(frame["id"])[0])
    return _fit("glmer_intercept", columns, repeats, points=points)


def clmm_intercept(frame: pd.DataFrame, points: int, repeats: int = 5) -> RFit:
    """Fit ``severity ~ drug * root + (1 | id)`` by ordinal's adaptive quadrature with `points` nodes."""
    return _fit("clmm_intercept", frame[["severity", "drug", "root", "id"]], repeats, points=points)


def lmer_crossed(frame: pd.DataFrame) -> RFit:
    """Fit `o3` once by REML, with crossed intercepts for hour, weekday, month, year and station."""
    columns = frame[["o3", "hour", "weekday", "month", "year"]].assign(station=pd.factorize(frame["station"])[0])
    return _fit("lmer_crossed", columns.dropna(), 1)


def glmmtmb_seconds(formula: str, frame: pd.DataFrame, family: str) -> float:
    """Time one fit, with the package already loaded. The columns are numbers."""
    return _run("glmmtmb_once", formula=formula, frame=_columns(frame), family=family)[0]["seconds"]


def glmmtmb_process_seconds(formula: str, frame: pd.DataFrame, family: str) -> float:
    """Time a new R process that loads glmmTMB and fits once. The columns are numbers."""
    return _run("glmmtmb", formula=formula, frame=_columns(frame), family=family)[1]


@dataclass(frozen=True)
class Hhh4:
    seconds: float  # for all fits and forecasts
    fit_seconds: float  # for the first fit
    loglik: float  # of the first fit
    weekly_log_scores: list[float]  # averaged over the districts; higher is better

    @property
    def log_score(self) -> float:
        return float(np.mean(self.weekly_log_scores))


def hhh4(rows: pd.DataFrame, borders: pd.DataFrame, start: int, *, rolling: bool) -> Hhh4:
    """Fit hhh4's usual model of weekly counts by district, and forecast one week ahead from `start` on.

    Unless `rolling`, the parameters stay those of the weeks before `start`.
    """
    counts, shares = (rows.pivot(index="t", columns="district", values=name) for name in ("cases", "population_share"))
    touching = pd.crosstab(borders["a"], borders["b"]).reindex(
        index=counts.columns, columns=counts.columns, fill_value=0
    )
    matrices = {"counts": counts, "shares": shares, "orders": shortest_path(touching.to_numpy().copy(), directed=False)}
    lists = {name: _finite(name, matrix).tolist() for name, matrix in matrices.items()}
    return Hhh4(**_run("hhh4", **lists, period=52, start=start, rolling=rolling)[0])


def farrington(counts: pd.DataFrame, start: int) -> tuple[NDArray[np.bool_], float]:
    """Return the alarms of weekly counts from the week `start` on, column after column, and the processor seconds."""
    reply, _ = _run("farrington", counts=_finite("counts", counts).tolist(), start=start)
    return np.array(reply["alarms"], bool), reply["seconds"]


def versions() -> dict[str, str]:
    """Return the versions of R and its packages, or raise `PeerError` if one is not installed."""
    return _run("versions")[0]


def _finite(name: str, value: ArrayLike) -> NDArray[np.float64]:
    array = np.asarray(value, dtype=float)
    if not np.isfinite(array).all():
        raise ValueError(f"{name!r} has a missing or infinite value.")
    return array


def _columns(frame: pd.DataFrame) -> dict[str, list[float]]:
    return {name: _finite(name, frame[name]).tolist() for name in frame.columns}


def _fit(task: str, frame: pd.DataFrame, repeats: int, **options: Any) -> RFit:
    if repeats < 1:
        raise ValueError(f"repeats must be at least 1, not {repeats}.")
    return RFit(**_run(task, frame=_columns(frame), repeats=repeats, **options)[0])


def _run(task: str, **arguments: Any) -> tuple[dict[str, Any], float]:
    """Run one task of driver.R; return its reply and the wall time of the process."""
    rscript = shutil.which("Rscript")
    if rscript is None:
        raise PeerError(f"The benchmarks need R, and Rscript is not on the PATH. {INSTALL}")
    with tempfile.TemporaryDirectory(prefix="peer-") as folder:
        request, reply = Path(folder) / "request.json", Path(folder) / "reply.json"
        request.write_text(json.dumps({"task": task, **arguments}), encoding="utf-8")
        command = [rscript, str(_FOLDER / "driver.R"), str(request), str(reply)]
        start = time.perf_counter()
        result = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
        seconds = time.perf_counter() - start
        if result.returncode == _MISSING_PACKAGE_STATUS:
            missing = result.stderr.strip().splitlines()[-1]
            raise PeerError(f"The benchmarks need R packages that are not installed: {missing}. {INSTALL}")
        if result.returncode != 0:
            raise PeerError(f"R failed in {task!r}:\n{result.stdout[-2000:]}{result.stderr[-2000:]}")
        return json.loads(reply.read_text(encoding="utf-8")), seconds
