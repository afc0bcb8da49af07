"""Jobs that workers import by name."""

import os
import signal
import time
from pathlib import Path

import numpy as np


def draw(argument, seed):
    if argument == "raise":
        raise ZeroDivisionError("on purpose")
    if argument == "die":
        os.kill(os.getpid(), signal.SIGKILL)
    if isinstance(argument, Path) and not argument.exists():  # dies the first time only
        argument.touch()
        os.kill(os.getpid(), signal.SIGKILL)
    return {"number": np.random.default_rng(seed).random(), "pid": os.getpid()}


def linger(path, seed):
    Path(path).write_text(str(os.getpid()))
    time.sleep(120)


def threads(argument, seed):
    import numba

    return {"numba": numba.config.NUMBA_NUM_THREADS, "blas": os.environ["OPENBLAS_NUM_THREADS"]}


def fit_and_count(recipe, series, seed):
    from bayes_panels.posterior import density

    return recipe(series, seed) | {"structures": len(density._traced)}


def shops(lengths):
    """Monthly counts, with a length for each label."""
    import pandas as pd  # here, so that workers with other jobs start quickly

    rng = np.random.default_rng(0)
    frames = [
        pd.DataFrame(
            {
                "shop": label,
                "month": pd.date_range("2010-01-01", periods=length, freq="MS"),
                "x": rng.normal(size=length),
                "sales": rng.poisson(3 + at, length),
            }
        )
        for at, (label, length) in enumerate(lengths.items())
    ]
    return pd.concat(frames, ignore_index=True)
