"""The programs that the benchmarks run beside this library: Stan, glmmTMB and lme4, each in an R process.

The Stan programs use the array syntax of Stan 2.21, which Debian 12 ships and Stan 2.33 removed.
"""

from __future__ import annotations

import json
import shutil
import subprocess
import tempfile
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

__all__ = [
    "CompiledStan",
    "PeerError",
    "RFit",
    "StanRun",
    "compile_stan",
    "glmer_intercept",
    "glmmtmb_ar1",
    "versions",
]

_FOLDER = Path(__file__).resolve().parent
_INSTALL = (
    "On Debian: apt-get install r-base-dev r-cran-rstan r-cran-bh libboost-dev r-cran-glmmtmb "
    "r-cran-lme4 r-cran-ordinal r-cran-jsonlite"
)
_MISSING_PACKAGE_STATUS = 3

# Chains start uniformly within this distance of zero on the unconstrained scale. From Stan's default
# of 2, a GLARMA recursion overflows.
_INIT_RADIUS = {"firms": 0.1, "ar1_centred": 2.0, "ar1_noncentred": 2.0, "glarma": 0.1, "listeners": 0.1}


class PeerError(RuntimeError):
    """A peer program is not installed, or it failed."""


@dataclass(frozen=True)
class StanRun:
    """One call of Stan's sampler."""

    draws: dict[str, NDArray[np.float64]]
    """Chain x draw arrays, with a name such as ``beta[1]`` for each element of a vector."""
    seconds: float
    """Wall time of the sampling call, with warm-up."""
    process_seconds: float
    """Wall time of the whole R process, which does not compile."""
    divergences: int
    """After warm-up, in all chains."""
    gradients: int
    """Leapfrog steps in all chains, with warm-up."""


@dataclass(frozen=True)
class RFit:
    """A maximum-likelihood fit, under this library's labels."""

    seconds: float
    """Median over warm repeats, from the data frame to the standard errors."""
    estimates: dict[str, float]
    standard_errors: dict[str, float]
    """Of the fixed effects."""


@dataclass(frozen=True)
class CompiledStan:
    """A compiled Stan program. Its temporary folder lasts as long as this object."""

    name: str
    seconds: float
    """Wall time of the compilation alone."""
    _folder: tempfile.TemporaryDirectory[str]

    def sample(
        self,
        data: Mapping[str, ArrayLike],
        parameters: Sequence[str],
        *,
        seed: int,
        chains: int = 4,
        cores: int = 2,
        tune: int = 1000,
        draws: int = 1000,
        adapt_delta: float = 0.8,
    ) -> StanRun:
        """Run NUTS on `data`, shaped as in the program's data block, and keep only `parameters`."""
        reply, process_seconds = _run(
            "sample",
            model=_model_path(self._folder),
            data={name: _encode(name, value) for name, value in data.items()},
            parameters=list(parameters),
            seed=int(seed),
            chains=chains,
            cores=cores,
            tune=tune,
            draws=draws,
            adapt_delta=adapt_delta,
            init_radius=_INIT_RADIUS[self.name],
        )
        return StanRun(
            draws={
                name: np.array(values, dtype=float).reshape(chains, draws) for name, values in reply["draws"].items()
            },
            seconds=reply["seconds"],
            process_seconds=process_seconds,
            divergences=reply["divergences"],
            gradients=reply["gradients"],
        )


def compile_stan(name: str) -> CompiledStan:
    """Compile the program `name`.stan of this folder, always afresh, so that the time is a real one."""
    if name not in _INIT_RADIUS:
        raise ValueError(f"No Stan program is called {name!r}. Choose from {', '.join(_INIT_RADIUS)}.")
    folder = tempfile.TemporaryDirectory(prefix="stan-")
    reply, _ = _run("compile", source=str(_FOLDER / f"{name}.stan"), model=_model_path(folder))
    return CompiledStan(name, reply["seconds"], folder)


def glmmtmb_ar1(frame: pd.DataFrame, repeats: int = 5, *, covariate: str | None = None) -> RFit:
    """Fit `cambridge_win`, with a latent AR(1) in `year` and rho > 0, by glmmTMB's Laplace approximation."""
    covariates = [] if covariate is None else [covariate]
    columns = ["cambridge_win", "year", *covariates]
    return _fit("glmmtmb_ar1", frame[columns], repeats, covariate=covariates)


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


def versions() -> dict[str, str]:
    """The versions of R, rstan, glmmTMB and lme4. Raises `PeerError` if one is not installed."""
    return _run("versions")[0]


def _model_path(folder: tempfile.TemporaryDirectory[str]) -> str:
    return str(Path(folder.name) / "model.rds")


def _finite(name: str, value: ArrayLike) -> NDArray[np.float64]:
    array = np.asarray(value, dtype=float)
    if not np.isfinite(array).all():
        raise ValueError(f"{name!r} has a missing or infinite value.")
    return array


def _encode(name: str, value: ArrayLike) -> dict[str, Any]:
    # The shape travels too: R cannot tell a scalar from a vector of one, or size an empty matrix.
    array = _finite(name, value)
    return {"shape": array.shape, "values": array.ravel(order="F").tolist()}


def _fit(task: str, frame: pd.DataFrame, repeats: int, **options: Any) -> RFit:
    if repeats < 1:
        raise ValueError(f"repeats must be at least 1, not {repeats}.")
    columns = {name: _finite(name, frame[name]).tolist() for name in frame.columns}
    return RFit(**_run(task, frame=columns, repeats=repeats, **options)[0])


def _run(task: str, **arguments: Any) -> tuple[dict[str, Any], float]:
    """Run one task of driver.R; return its reply and the wall time of the process."""
    rscript = shutil.which("Rscript")
    if rscript is None:
        raise PeerError(f"The benchmarks need R, and Rscript is not on the PATH. {_INSTALL}")
    with tempfile.TemporaryDirectory(prefix="peer-") as folder:
        request, reply = Path(folder) / "request.json", Path(folder) / "reply.json"
        request.write_text(json.dumps({"task": task, **arguments}), encoding="utf-8")
        command = [rscript, str(_FOLDER / "driver.R"), str(request), str(reply)]
        start = time.perf_counter()
        result = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
        seconds = time.perf_counter() - start
        if result.returncode == _MISSING_PACKAGE_STATUS:
            missing = result.stderr.strip().splitlines()[-1]
            raise PeerError(f"The benchmarks need R packages that are not installed: {missing}. {_INSTALL}")
        if result.returncode != 0:
            raise PeerError(f"R failed in {task!r}:\n{result.stdout[-2000:]}{result.stderr[-2000:]}")
        return json.loads(reply.read_text(encoding="utf-8")), seconds
