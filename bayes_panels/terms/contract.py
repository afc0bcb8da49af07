"""Holding a term to its contract when it is registered."""

import inspect
from collections.abc import Callable

from bayes_panels.errors import listing
from bayes_panels.formula.functions import FUNCTIONS
from bayes_panels.formula.parse import RESERVED_CALLS
from bayes_panels.formula.term_call import TermCall
from bayes_panels.terms.base import LatentTerm, Term
from bayes_panels.terms.fixed import CallContext

TermMaker = Callable[[TermCall, CallContext], Term]


def term_breach(name: str, maker: TermMaker) -> str | None:
    if not name.isidentifier() or name in (*FUNCTIONS, *RESERVED_CALLS, "offset"):
        return "its name must be a word that formulas have no other use for"
    if inspect.isclass(maker):
        if not (issubclass(maker, LatentTerm) or getattr(maker, "feeds_back", False)):
            return "it is no subclass of LatentTerm"
        if lacking := sorted(vars(maker).get("__abstractmethods__", ())):
            return f"it does not state its {listing(lacking, 9)}"
    try:
        inspect.signature(maker).bind("call", "context")
    except TypeError:
        return "it must be made from two arguments, the call and the context"
    return None
