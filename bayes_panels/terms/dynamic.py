"""Coefficients that follow random walks."""

import numpy as np

from bayes_panels.errors import InputError, listing
from bayes_panels.formula.design import INTERCEPT, Design
from bayes_panels.formula.expression import Scope
from bayes_panels.formula.monomials import monomials
from bayes_panels.formula.term_call import TermCall
from bayes_panels.parameters.backend import Array, Backend, Tensor, Tensors, Values
from bayes_panels.terms.base import Extension, TermNotation
from bayes_panels.terms.fixed import CallContext
from bayes_panels.terms.knots import path_name
from bayes_panels.terms.origin import warn_if_tied
from bayes_panels.terms.state_term import StateTerm
from bayes_panels.terms.trend import WALK, WALK_NOTATION


class Dynamic(StateTerm):
    """The formula's reader adds the covariates to the fixed effects, which carry the walks' means."""

    title = "coefficients that follow random walks"
    example = "dynamic(x)"

    def __init__(self, call: TermCall, context: CallContext) -> None:
        options = call.options(per=None, by=None, name="dynamic", correlated=False)
        self.design = Design(call.subject, context.scope.conventions)
        matrix = self.design.matrix_for_all(context.scope)
        self._columns = [at for at, label in enumerate(self.design.labels) if label != INTERCEPT]
        if not self._columns:
            raise InputError(f"{call.text} needs a covariate, as in dynamic(x). For a moving intercept use trend().")
        self.levelled = self.covariates = tuple(self.design.labels[at] for at in self._columns)
        for label, column in zip(self.covariates, matrix[context.observed][:, self._columns].T, strict=True):
            if not np.ptp(column):
                raise InputError(f"In {call.text}, {label} is constant, so its walk is a trend. Use trend().")
        written = monomials(self.design)
        tied = [(0, expression) for at in self._columns for _, expression in written[at].written]
        warn_if_tied(tied, [call.text], context.scope, "Subtract a typical value from it, as center() does.")
        super().__init__(path_name(call, options), call, context, WALK, matrix[:, self._columns])

    def notation(self) -> TermNotation:
        words = f"The effects of x = {listing(self.covariates)} drift about their β by random normal steps e."
        return self.knots.annotated(TermNotation("{u}<sub>t</sub>&prime;&nbsp;x", WALK_NOTATION, words))

    def drift(self) -> float:
        return super().drift() / 2

    def weigh(self, scope: Scope) -> Array:
        return self._by_track(self.design.matrix(scope)[:, self._columns].T)

    def reported(self, xp: Backend[Tensor], values: Tensors[Tensor]) -> Tensor:
        """Return the whole coefficient: its mean plus the walk."""
        if not self.sums_to_zero:
            return self.effect(xp, values)
        places = np.repeat(self.to_beta.argmax(axis=1), len(self.knots))
        return self.effect(xp, values) + values["beta"][..., xp.data(places)]

    def reported_on(self, draws: Values, extension: Extension) -> Array:
        means = (draws["beta"] @ self.to_beta.T)[..., None] if self.sums_to_zero else 0
        return super().reported_on(draws, extension) + means
