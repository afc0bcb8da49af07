"""Naming the combination of levels that never occurs, where that is why columns are collinear."""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import permutations, product

import numpy as np
import pandas as pd

from bayes_panels.errors import InputError
from bayes_panels.formula.design import Design
from bayes_panels.formula.expression import Scope
from bayes_panels.terms.columns import Collinear


@contextmanager
def naming_empty_cells(designs: list[Design], scope: Scope) -> Iterator[None]:
    try:
        yield
    except Collinear as error:
        for design in designs:
            codes = design.codes(scope)
            if cause := _empty_cell(design, codes) or _nested(codes):
                raise InputError(cause) from error
        raise


def _empty_cell(design: Design, codes: dict[str, pd.Categorical]) -> str | None:
    crossings = dict.fromkeys(tuple(text for text in sources if text in codes) for sources in design.sources)
    for factors in sorted(filter(None, crossings), key=len):
        seen = set(pd.DataFrame({text: codes[text] for text in factors}).drop_duplicates().itertuples(False, None))
        empty = next((cell for cell in product(*(codes[text].categories for text in factors)) if cell not in seen), ())
        if not empty:
            continue
        cell = " and ".join(f"{text} = {level}" for text, level in zip(factors, empty, strict=True))
        remedy = (
            f"Write interaction({', '.join(factors)}) in place of those factors: it has only the combinations that "
            "occur. Or merge levels."
            if len(factors) > 1
            else "Leave it out of `levels`."
        )
        return f"No row with a response has {cell}, so that cell is empty and its effect cannot be estimated. {remedy}"
    return None


def _nested(codes: dict[str, pd.Categorical]) -> str | None:
    for inner, outer in permutations(codes, 2):
        pairs = np.unique(codes[inner].codes.astype(np.int64) * len(codes[outer].categories) + codes[outer].codes)
        if len(pairs) == len(codes[inner].categories):
            return (
                f"The columns are collinear: each level of {inner} occurs with only one level of {outer}, so no row "
                f"tells their effects apart. Remove {outer}, or give the levels of {inner} unit effects, as in (1 | g)."
            )
    return None
