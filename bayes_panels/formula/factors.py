"""The functions of a formula that make factors, and their contrasts."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd
from formulaic.transforms import TRANSFORMS

from bayes_panels.data.columns import label_text
from bayes_panels.data.frames import encode
from bayes_panels.errors import InputError, listing
from bayes_panels.formula.setting import Setting


@dataclass(frozen=True)
class Factor:
    """Holds values that are to be treated as levels."""

    values: pd.Series
    contrasts: Any = None
    levels: list | None = None
    reference: Any = None  # This level is put first.

    def ordered_levels(self, text: str) -> pd.Index:
        levels = encode(self.values).levels if self.levels is None else pd.Index(self.levels)
        if not levels.is_unique:
            raise InputError(f"In {text}, `levels` must list each level once.")
        base = getattr(self.contrasts, "base", None)
        if isinstance(base, str | int | float) and base not in levels:
            raise _no_such_reference(text, base, levels)
        if self.reference is None:
            return levels
        # R names a level by its text, even where it is a number.
        named = (levels == self.reference) | (levels.astype(str) == str(self.reference))
        if not named.any():
            raise _no_such_reference(text, self.reference, levels)
        return levels[named].append(levels[~named])

    def declared_reference(self) -> Any:
        """Return the first category, where coefficients are differences from the first level."""
        is_plain = self.contrasts is None and self.levels is None and self.reference is None
        return self.values.cat.categories.tolist()[0] if is_plain and hasattr(self.values, "cat") else None


def _no_such_reference(text: str, reference: Any, levels: pd.Index) -> InputError:
    return InputError(
        f"In {text}, the reference {reference!r} is no level of the rows with a response. Their levels are: "
        f"{listing(map(repr, levels), 12)}."
    )


def _as_factor(values: Any) -> Factor:
    return values if isinstance(values, Factor) else Factor(pd.Series(values))


def _coded(setting: Setting, values: Any, contrasts: Any = None, *, levels: list | None = None) -> Factor:
    if not isinstance(levels, list | None) or not all(isinstance(level, str | int | float) for level in levels or ()):
        raise InputError("A factor's `levels` must be a list, as in levels=['low', 'high'].")
    inner = _as_factor(values)
    contrasts = contrasts() if contrasts is treatment else contrasts
    return replace(inner, contrasts=contrasts, levels=inner.levels if levels is None else levels)


def _factor(setting: Setting, values: Any, levels: list | None = None, *, ordered: bool = False) -> Factor:
    return _coded(setting, values, TRANSFORMS["contr"].poly if ordered else None, levels=levels)


def _ordered(setting: Setting, values: Any, levels: list | None = None) -> Factor:
    return _factor(setting, values, levels, ordered=True)


def _relevel(setting: Setting, values: Any, ref: Any) -> Factor:
    if not isinstance(ref, str | int | float):
        raise InputError("relevel() takes one level, in quotes if it is text, as in relevel(g, ref='b').")
    return replace(_as_factor(values), reference=ref)


def _interaction(setting: Setting, *columns: Any) -> Factor:
    """Make a factor with one level for each combination that occurs."""
    if len(columns) < 2:
        raise InputError("interaction() takes two or more columns.")
    first, *others = (_as_text(_as_factor(column).values) for column in columns)
    joined = first.str.cat(others, sep=":")
    if joined.nunique() != len(pd.concat([first, *others], axis=1).dropna().drop_duplicates()):
        raise InputError("interaction() joins levels with ':', and here that makes two combinations alike. Rename one.")
    return Factor(joined)


def _as_text(values: pd.Series) -> pd.Series:
    codes, levels = pd.factorize(values)
    texts = map(label_text, levels)
    return pd.Series([*texts, None], dtype=object).iloc[codes].reset_index(drop=True)


def treatment(base: Any = None, *, reference: Any = None) -> Any:
    chosen = reference if base is None else base
    return TRANSFORMS["contr"].treatment() if chosen is None else TRANSFORMS["contr"].treatment(chosen)


FACTOR_FUNCTIONS: dict[str, Callable[..., Factor]] = {
    "C": _coded,
    "factor": _factor,
    "ordered": _ordered,
    "relevel": _relevel,
    "interaction": _interaction,
}
