"""Parts of a formula that the algebra of terms would drop, though their writer meant arithmetic."""

from collections.abc import Callable
from itertools import pairwise

from bayes_panels.errors import InputError, warn
from bayes_panels.formula.brackets import as_call, split


def refuse_idle_powers(text: str) -> None:
    """Refuse x^2 and x * x, which among terms mean just x."""
    for _, summand in split(text, "+-"):
        pieces = _factors(summand)
        for (_, left), (sign, right) in pairwise(pieces):
            if (sign in ("^", "**") or left == right) and _is_one_term(left):
                written = f"{left}{sign}{right}"
                meant = f"{left} * {right}" if left == right else written
                raise InputError(
                    f"Among a formula's terms, {written} crosses {left} with itself, which adds nothing. For "
                    f"arithmetic write I({meant})."
                )
        for name, inside in (as_call(piece) for _, piece in pieces):
            if name == "":
                refuse_idle_powers(inside)


def _factors(summand: str) -> list[tuple[str, str]]:
    """Return each factor with the sign before it. `split` sees ** as two signs with nothing between."""
    factors = []
    pending = ""
    for sign, piece in split(summand, "*:^"):
        pending += sign
        if piece:
            factors.append((pending, piece))
            pending = ""
    return factors


def _is_one_term(piece: str) -> bool:
    name, inside = as_call(piece)
    if name != "":
        return True
    terms = [term for sign, term in split(inside, "+-*/") if sign != "-" and term.strip("0123456789.")]
    return len(terms) < 2


def warn_of_idle_subtractions(text: str, count_terms: Callable[[str], int]) -> None:
    before = ""
    for sign, summand in split(text, "+-"):
        after = f"{before} {sign} {summand}"
        if sign == "-" and summand not in ("0", "1") and count_terms(before.strip() or "1") == count_terms(after):
            warn(
                f"'- {summand}' removes a term, but there is no such term before it, so it does nothing. For "
                f"arithmetic write I(... - {summand})."
            )
        before = after
