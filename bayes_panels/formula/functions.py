"""Everything that a formula may call."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS

from bayes_panels.compat import run_transform
from bayes_panels.data.calendar import PARTS, calendar_part
from bayes_panels.errors import InputError
from bayes_panels.formula.circle import cyclic_mean, harmonics
from bayes_panels.formula.lags import lag, lags
from bayes_panels.formula.setting import Setting


@dataclass(frozen=True)
class Function:
    run: Callable[..., Any]
    numeric: int = 1  # how many leading arguments must be numbers
    sized: bool = False  # its options set a number of columns
    looks_back: bool = False  # it takes its argument on all rows, not only the kept ones
    by_row: bool = False  # it learns nothing from other rows


@dataclass(frozen=True)
class Factor:
    """Values to be treated as levels."""

    values: pd.Series
    contrasts: Any = None
    levels: list | None = None


def _elementwise(function: Callable, arguments: int = 1) -> Function:
    def run(setting: Setting, *values: np.ndarray) -> np.ndarray:
        if len(values) != arguments:
            raise InputError(f"{function.__name__}() takes {arguments} argument(s), not {len(values)}.")
        return function(*values)

    return Function(run, numeric=arguments, by_row=True)


def _calendar(part: str) -> Function:
    def run(setting: Setting, dates: Any) -> pd.Series:
        return calendar_part(part, pd.Series(dates, name=setting.subject))

    return Function(run, numeric=0, by_row=True)


def _stateful(name: str, *, sized: bool) -> Function:
    def run(setting: Setting, values: np.ndarray, *args: Any, **options: Any) -> Any:
        known = np.isfinite(values)
        if setting.lenient and name == "bs" and options.get("extrapolation", "raise") == "raise":
            known &= (values >= setting.learned["lower_bound"]) & (values <= setting.learned["upper_bound"])
        result = run_transform(name, setting.learned, values[known], *args, **options)

        def spread(part: Any) -> np.ndarray:
            full = np.full(len(values), np.nan)
            full[known] = part
            return full

        if isinstance(result, dict):
            return {f"[{key}]": spread(part) for key, part in result.items()}
        if np.ndim(result) == 2:
            return {f"[{at + 1}]": spread(part) for at, part in enumerate(np.asarray(result).T)}
        return spread(result)

    return Function(run, sized=sized)


def _factor(setting: Setting, values: Any, contrasts: Any = None, *, levels: list | None = None) -> Factor:
    return Factor(pd.Series(values), contrasts, levels)


ELEMENTWISE = "log log2 log10 log1p exp expm1 sqrt abs sin cos tan tanh floor ceil sign"
FUNCTIONS: dict[str, Function] = {
    "I": Function(lambda setting, value: value, numeric=0),
    "lag": Function(lag, numeric=0, looks_back=True),
    "lags": Function(lags, sized=True, looks_back=True),
    "C": Function(_factor, numeric=0),
    "harmonics": Function(harmonics, by_row=True),
    "cyclic_mean": Function(cyclic_mean),
    **{part: _calendar(part) for part in PARTS},
    **{name: _elementwise(getattr(np, name)) for name in ELEMENTWISE.split()},
    **{name: _elementwise(getattr(np, name), 2) for name in ("minimum", "maximum")},
    **{name: _stateful(name, sized=False) for name in ("center", "scale")},
    **{name: _stateful(name, sized=True) for name in ("poly", "bs", "cr", "cc")},
}
CONSTANTS: dict[str, Any] = {"pi": np.pi}
CONTRASTS: dict[str, Any] = {
    spelling: getattr(TRANSFORMS["contr"], name)
    for name in ("treatment", "sum", "helmert", "diff", "poly")
    for spelling in (f"contr.{name}", name.capitalize())
}
