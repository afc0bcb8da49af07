"""Everything that a formula may call."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS

from bayes_panels.compat import run_transform
from bayes_panels.data.calendar import PARTS, calendar_part
from bayes_panels.data.frames import as_numbers, without_rounding_noise
from bayes_panels.errors import InputError
from bayes_panels.formula.circle import cyclic_mean, harmonics
from bayes_panels.formula.factors import FACTOR_FUNCTIONS, treatment
from bayes_panels.formula.lags import lag, lag_lines, lags
from bayes_panels.formula.setting import Setting


@dataclass(frozen=True)
class Function:
    run: Callable[..., Any]
    numeric: int = 1  # So many leading arguments must be numbers.
    sized: bool = False  # Its options set a number of columns.
    looks_back: bool = False  # It takes its argument on all rows, not only the kept ones.
    by_row: bool = False  # It learns nothing from other rows.
    counts_steps: bool = False  # It reads a time column of dates as the steps from the first fitted time.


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
        if name in ("cr", "cc") and not setting.learned:  # Their knots are quantiles of the distinct values.
            run_transform(name, setting.learned, without_rounding_noise(values[known]), *args, **options)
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


def _choose(setting: Setting, condition: np.ndarray, yes: Any, no: Any) -> np.ndarray | pd.Series:
    """Choose between numbers, or labels where either side is text. The result is missing where the condition is."""
    sides = [pd.Series(side, index=range(np.size(condition))) for side in (yes, no)]
    numbers = [values for values in map(as_numbers, sides) if values is not None]
    if len(numbers) == 2:
        return np.where(np.isnan(condition), np.nan, np.where(condition, *numbers))
    yes, no = (side.astype(str).where(side.notna()) for side in sides)
    return yes.where(condition != 0, no).where(~np.isnan(condition))


ELEMENTWISE = "log log2 log10 log1p exp expm1 sqrt abs sin cos tan tanh floor ceil sign square"
FUNCTIONS: dict[str, Function] = {
    "I": Function(lambda setting, value: value, numeric=0),
    "lag": Function(lag, numeric=0, looks_back=True),
    "lags": Function(lags, sized=True, looks_back=True),
    "lag_lines": Function(lag_lines, sized=True, looks_back=True),
    **{name: Function(run, numeric=0) for name, run in FACTOR_FUNCTIONS.items()},
    **{name: Function(_choose) for name in ("ifelse", "where")},
    "float": _elementwise(np.positive),
    "int": _elementwise(np.trunc),
    "harmonics": Function(harmonics, by_row=True, counts_steps=True),
    "steps": Function(lambda setting, values: values, by_row=True, counts_steps=True),
    "cyclic_mean": Function(cyclic_mean),
    **{part: _calendar(part) for part in PARTS},
    **{name: _elementwise(getattr(np, name)) for name in ELEMENTWISE.split()},
    **{name: _elementwise(getattr(np, name), 2) for name in ("minimum", "maximum", "power")},
    **{name: _stateful(name, sized=False) for name in ("center", "scale")},
    **{name: _stateful(name, sized=True) for name in ("poly", "bs", "cr", "cc")},
}
CONSTANTS: dict[str, Any] = {"pi": np.pi}
CONTRASTS: dict[str, Any] = {
    spelling: treatment if name == "treatment" else getattr(TRANSFORMS["contr"], name)
    for name in ("treatment", "sum", "helmert", "diff", "poly")
    for spelling in (f"contr.{name}", name.capitalize())
}
