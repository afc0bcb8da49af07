"""A model's table with new rows added."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_panels.data.columns import admit, as_plain
from bayes_panels.data.labels import declared_columns, distinct_texts, like_fitted
from bayes_panels.data.rows import Rows, arrange_future
from bayes_panels.errors import InputError, listing, warn
from bayes_panels.model.recipe import Recipe
from bayes_panels.model.specification import Specification

ROLE = "new rows"


def with_more_rows(
    recipe: Recipe, spec: Specification, rows: pd.DataFrame, replace_old: bool, extra_columns: Sequence[str] = ()
) -> Recipe:
    """Append the new rows. Columns that the model does not use are kept where both tables have them."""
    old = recipe.data
    used = [name for name in old.columns if name in spec.rows.frame.columns]
    needed = list(dict.fromkeys([*used, *extra_columns]))
    for name in (name for name in needed if name not in rows.columns and name not in rows.index.names):
        raise InputError(f"The new rows lack the column {name!r}. An update needs: {listing(needed, 20)}.")
    new = admit(rows, needed, ROLE, recipe.conventions)
    declared = declared_columns(rows, spec.levels)
    for name in needed:
        new[name] = _like_old(new[name], as_plain(old[name]), spec, name in declared, rows[name])
    kept = old[~_replaced(spec, new, used, replace_old)]
    columns = {name: _joined(as_plain(kept[name]), new[name]) for name in needed}
    spare = [
        name for name in old.columns.drop_duplicates(keep=False) if name in rows.columns.drop_duplicates(keep=False)
    ]
    columns |= {name: _joined(kept[name], rows[name]) for name in spare if name not in needed}
    data = pd.DataFrame({name: columns[name] for name in old.columns if name in columns})
    data = data.set_axis(kept.index.append(_new_labels(old.index, kept.index, rows.index)))
    data.attrs = rows.attrs | old.attrs
    return replace(recipe, data=data, levels={name: order for name, order in recipe.levels.items() if name in data})


def _like_old(new: pd.Series, old: pd.Series, spec: Specification, is_declared: bool, given: pd.Series) -> pd.Series:
    name = str(new.name)
    if new.isna().all():
        return old.iloc[:0].reindex(range(len(new))).set_axis(new.index)
    is_text = [distinct_texts(side.dropna().iloc[:1000]) is not None for side in (old, new)]
    if name != spec.rows.time and (name in spec.label_columns or is_text[0]):
        was_mixed = pd.api.types.infer_dtype(given, skipna=True).startswith("mixed")
        new, note = like_fitted(new, old, is_declared, was_mixed)
        if note:
            warn(note)
        is_text[1] = distinct_texts(new.dropna().iloc[:1000]) is not None
    are_dates = [side.dtype.kind == "M" for side in (old, new)]
    if name != spec.rows.time and (is_text[0] != is_text[1] or are_dates[0] != are_dates[1]):
        row = int(new.notna().to_numpy().argmax())
        if is_text[1]:  # The message points at a cell that is no number, if there is one.
            row = int((pd.to_numeric(new.astype(object), errors="coerce").isna() & new.notna()).to_numpy().argmax())
        raise InputError(
            f"The fit's {name!r} holds values like {old.dropna().tolist()[0]!r}, but row {new.index[row]} of the new "
            f"rows has {new.tolist()[row]!r}. Give the column the type that it had in the fit."
        )
    if all(isinstance(side.dtype, pd.DatetimeTZDtype) for side in (old, new)):
        return new.dt.tz_convert(old.dt.tz)
    return new


def _replaced(spec: Specification, new: pd.DataFrame, used: list[str], replace_old: bool) -> np.ndarray:
    """Return which rows of the caller's old table a new one stands for."""
    past = spec.rows
    later = arrange_future(new, past, any_time=True)
    if replace_old and not past.time:
        raise InputError("replace=True finds the old rows by their time, and this model has no `time`. Fit it afresh.")
    keys, labels = _row_keys(spec, later, used)
    old_keys, new_keys = np.split(keys, [len(past)])
    old_counts, new_counts = (
        np.bincount(side_keys, minlength=keys.max() + 1)[new_keys] for side_keys in (old_keys, new_keys)
    )
    where = " and ".join([*["unit"] * bool(past.unit), "time", *labels])
    if old_counts.any() and not replace_old:
        raise InputError(
            f"New {later.where(old_counts > 0)} is at a {where} that the fit already has. Leave such rows out, or give "
            "replace=True (--replace) to put them in place of the old ones."
            + " If they are of other series, fit the model with `unit=`."
            * (not past.unit)
        )
    if (are_too_few := new_counts < old_counts).any():
        row = later.first(are_too_few)
        raise InputError(
            f"The fit has {old_counts[row]} rows at the {where} of new {later.name(row)}, and the new rows have "
            f"{new_counts[row]}, so it is not clear which to replace. Give all the rows of that {where}, or tell them "
            "apart with `unit=`."
        )
    return past.restore(np.isin(old_keys, new_keys))


def _row_keys(spec: Specification, later: Rows, used: list[str]) -> tuple[np.ndarray, list[str]]:
    """Return a code for what identifies each old row and then each new one, and the label columns in it.

    That is the unit and the time. Where rows share those, it is their groups too, and then their factors.
    """
    past = spec.rows
    spare = [name for name in used if name not in (past.time, *past.unit_columns)]
    groups = [name for name in spare if name in spec.label_columns]
    factors = [name for name in spare if name not in groups and _is_label(spec, name)]
    keys = pd.factorize(np.concatenate([rows.series + 1j * rows.position for rows in (past, later)]))[0]
    labels: list[str] = []
    for names in (groups, factors):
        has_ties = np.bincount(keys[: len(past)]).max() > 1
        for name in names if has_ties or (names is groups and not past.unit) else ():
            values = pd.concat([rows.frame[name].astype(object) for rows in (past, later)])
            keys = pd.factorize(keys + 1j * pd.factorize(values)[0])[0]
            labels.append(name)
    return keys, labels


def _is_label(spec: Specification, name: str) -> bool:
    """Return whether a column sorts the rows into classes. In a table of frequencies the response does too."""
    if name == spec.formula.response.column:
        return spec.formula.weights is not None
    return spec.is_factor(name) or spec.rows.frame[name].dtype.kind in "bO"


def _joined(old: pd.Series, new: pd.Series) -> pd.Series:
    """Append a column's new values. Categories keep their order, and so their reference level; new ones follow."""
    if isinstance(old.dtype, pd.CategoricalDtype):
        strangers = [level for level in new.dropna().unique() if level not in old.cat.categories]
        if (
            strangers
            and isinstance(new.dtype, pd.CategoricalDtype)
            and old.cat.categories.isin(new.cat.categories).all()
        ):
            old = old.cat.set_categories(new.cat.categories)
        elif strangers and old.cat.ordered:
            raise InputError(
                f"The new rows have the level {strangers[0]!r} of {old.name!r}, which has no place in its order. Give "
                "them a Categorical with all the levels in order."
            )
        else:
            old = old.cat.add_categories(strangers)
        new = pd.Series(pd.Categorical(new.astype(object), dtype=old.dtype))
    elif isinstance(new.dtype, pd.CategoricalDtype):
        new = as_plain(new.astype(object))
    return pd.concat([old, new] if len(old) else [new], ignore_index=True)


def _new_labels(old: pd.Index, kept: pd.Index, new: pd.Index) -> pd.Index:
    """A second file's rows are numbered from the start again, so such numbers are carried on."""
    if old.dtype.kind == new.dtype.kind == "i" and new.isin(kept).any():
        return pd.RangeIndex(old.max() + 1, old.max() + 1 + len(new))
    return new
