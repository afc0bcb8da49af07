"""The package's errors and warnings."""

import difflib
import os
import sys
import traceback
import warnings
from collections.abc import Iterable
from numbers import Integral
from typing import Any


class InputError(ValueError):
    """The data, the formula or an option cannot be used. The message names the cause and the way out.

    Examples:
        >>> import bayes_panels as bp
        >>> races = bp.datasets.load("boat_race")
        >>> try:
        ...     bp.Model("cambridge_wins ~ 1", races, family="bernoulli")
        ... except bp.InputError as error:
        ...     print(error)
        No column 'cambridge_wins' in the data. Did you mean 'cambridge_win'?
    """


class ConvergenceWarning(UserWarning):
    """A fit cannot be trusted as it stands. Its `converged` is false.

    Examples:
        >>> import warnings
        >>> import bayes_panels as bp
        >>> warnings.simplefilter("error", bp.ConvergenceWarning)  # stop a script at such a fit
    """


class ModelWarning(UserWarning):
    """A result is valid, but easy to misread.

    Examples:
        >>> import warnings
        >>> import bayes_panels as bp
        >>> warnings.filterwarnings("ignore", ".*add no likelihood", bp.ModelWarning)  # once it is understood
    """


def suggest(name: object, known: Iterable[object], noun: str = "choices") -> str:
    """Return a sentence that offers the known name nearest to `name`, or lists the known ones."""
    names = [str(item) for item in known]
    folded = {item.casefold(): item for item in names}
    nearest = difflib.get_close_matches(str(name).casefold(), folded, n=1)
    if nearest:
        return f"Did you mean {folded[nearest[0]]!r}?"
    return f"The {noun} are: {listing(names, 15)}." if names else f"There are no {noun}."


def listing(items: Iterable[object], most: int = 5) -> str:
    """List the first few items, and say how many more there are."""
    texts = [str(item) for item in items]
    more = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + more


def whole(value: Any, name: str, least: int = 1) -> int:
    """Return the argument `name`, and refuse it unless it is a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"`{name}` must be a whole number, {least} or more; got {value!r}.")
    return int(value)


def warn(message: str, category: type[Warning] = ModelWarning) -> None:
    """Give a warning that points at the user's line, however deep in the package it arises."""
    files = [frame.f_code.co_filename for frame, _ in traceback.walk_stack(sys._getframe())]
    outermost = max(depth for depth, file in enumerate(files, 1) if file.startswith(os.path.dirname(__file__) + os.sep))
    warnings.warn(message, category, stacklevel=outermost + 1)
