"""Compile and run this folder's Stan programs by CmdStan, at its fastest settings."""

import json
import os
import shutil
import subprocess
import tempfile
import time
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from validation.peers.install import INSTALL, PeerError

_FOLDER = Path(__file__).resolve().parent
_OPTIMISED = ("STANCFLAGS=--O1", "STAN_NO_RANGE_CHECKS=true", "PRECOMPILED_HEADERS=true")
# conda's compilers would otherwise build with -O2 for the oldest processors.
_COMPILER_FLAGS = {"CXXFLAGS": "-march=native", "CPPFLAGS": "-DNDEBUG"}

# Chains start uniformly within this distance of zero on the unconstrained scale. From Stan's default
# of 2, a GLARMA recursion overflows.
_INIT_RADIUS = {"firms": 0.1, "ar1_centred": 2.0, "ar1_noncentred": 2.0, "glarma": 0.1, "listeners": 0.1}


@dataclass(frozen=True)
class StanRun:
    draws: dict[str, NDArray[np.float64]]  # [chain, draw], with a name such as beta[1] for each element of a vector
    seconds: float  # of warm-up and sampling, from the first process's start to the last one's end
    divergences: int  # after warm-up, in all chains


@dataclass(frozen=True)
class CompiledStan:
    """A compiled program lives in a temporary folder, which lasts as long as this object."""

    name: str
    seconds: float  # of the compilation
    _folder: tempfile.TemporaryDirectory[str]

    def sample(
        self,
        data: Mapping[str, ArrayLike],
        names: Sequence[str],
        *,
        seed: int,
        chains: int,
        cores: int,
        tune: int,
        draws: int,
    ) -> StanRun:
        """Run NUTS on `data`, shaped as in the program's data block, and read back the elements in `names`."""
        folder = Path(self._folder.name)
        (folder / "data.json").write_text(json.dumps({name: _as_list(value) for name, value in data.items()}))
        method = ["sample", f"num_warmup={tune}", f"num_samples={draws}"]
        inputs = ["data", "file=data.json", f"init={_INIT_RADIUS[self.name]}", "random", f"seed={seed}"]
        commands = [
            [f"./{self.name}", f"id={chain}", *method, *inputs, "output", f"file={chain}.csv", "refresh=0"]
            for chain in range(1, chains + 1)
        ]
        began = time.perf_counter()
        with ThreadPoolExecutor(cores) as pool:
            list(pool.map(lambda command: _call(command, folder), commands))
        seconds = time.perf_counter() - began
        columns = {name: name.replace("[", ".").removesuffix("]") for name in names}
        wanted = [*columns.values(), "divergent__"]
        tables = [pd.read_csv(folder / f"{chain + 1}.csv", comment="#", usecols=wanted) for chain in range(chains)]
        return StanRun(
            {name: np.array([table[column] for table in tables], float) for name, column in columns.items()},
            seconds,
            int(sum(table["divergent__"].sum() for table in tables)),
        )


def compile_stan(name: str) -> CompiledStan:
    """Compile the program afresh, and time that. What CmdStan builds once for all programs is not counted."""
    folder = tempfile.TemporaryDirectory(prefix="stan-")
    shutil.copy(_FOLDER / f"{name}.stan", folder.name)
    _call(["make", *_OPTIMISED, "build"], _home())
    began = time.perf_counter()
    _call(["make", *_OPTIMISED, str(Path(folder.name) / name)], _home())
    return CompiledStan(name, time.perf_counter() - began, folder)


def versions() -> dict[str, str]:
    return {"CmdStan": _call(["bin/stanc", "--version"], _home()).split()[1].removeprefix("v")}


def _home() -> Path:
    if "CMDSTAN" not in os.environ:
        raise PeerError(f"The benchmarks need CmdStan, and CMDSTAN does not name its folder. {INSTALL}")
    return Path(os.environ["CMDSTAN"])


def _as_list(value: ArrayLike) -> object:
    """Convert an array for JSON. Whole numbers become integers, since Stan reads 1.0 only as a real."""
    array = np.asarray(value, float)
    return (array.astype(int) if (array % 1 == 0).all() and (np.abs(array) < 2**31).all() else array).tolist()


def _call(command: list[str], folder: Path) -> str:
    done = subprocess.run(
        command, cwd=folder, env=os.environ | _COMPILER_FLAGS, capture_output=True, text=True, check=False
    )
    if done.returncode:
        raise PeerError(f"{' '.join(command)} failed:\n{done.stdout[-2000:]}{done.stderr[-2000:]}")
    return done.stdout
