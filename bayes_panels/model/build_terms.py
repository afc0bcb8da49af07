"""From a parsed formula's terms to their objects."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_panels.conventions import SECOND
from bayes_panels.data.frames import encode
from bayes_panels.errors import InputError
from bayes_panels.families import Family
from bayes_panels.families.evaluation import parameter_starts
from bayes_panels.formula.design import INTERCEPT, Design
from bayes_panels.formula.expression import Expression, Scope
from bayes_panels.formula.parse import Formula
from bayes_panels.formula.smooths import MOST_LEVELS, fixed_terms, in_steps, level_factor, with_multiplier
from bayes_panels.formula.term_call import Curve
from bayes_panels.model.response import read_offset
from bayes_panels.terms import NAMED_TERMS
from bayes_panels.terms.base import Context, LatentTerm
from bayes_panels.terms.fixed import CallContext, FixedEffects
from bayes_panels.terms.glarma import Glarma
from bayes_panels.terms.group import GroupPart, UnitEffects
from bayes_panels.terms.joined import JoinedEffects
from bayes_panels.terms.product import multiplied
from bayes_panels.terms.related import RelatedEffects
from bayes_panels.terms.traits import is_feedback


class TermBuilder:
    """Holds the formula's designs, which are read before any data are.

    Its parts are the main formula, and then what is inside cs() or else the formulas of other parameters.
    """

    def __init__(self, formula: Formula, family: Family, data: pd.DataFrame) -> None:
        """Only the columns' types and the values of a smooth's `by` are read from the data."""
        self.formula = formula
        self.parts = [formula, *([formula.specific] if formula.specific else [])]
        self.parts += [formula.side(name) for name in family.by_row]
        self._family, self._data = family, data
        self._texts = [_with_smooths(part, data, None, set()) for part in self.parts]
        self._fixed = [self._design(text) for text in self._texts]
        self._groups = [
            (group, Design(group.effects, formula.conventions), at)
            for at, part in enumerate(self.parts)
            for group in part.groups
        ]
        self.calls = [call for part in self.parts for call in part.calls]

    def _design(self, text: str) -> Design:
        # Thresholds stand in for an intercept, whatever the formula says of one.
        return Design(f"{text} + 1" if self._family.ordered else text, self.formula.conventions)

    def adapt_smooths(self, scope: Scope) -> None:
        """Revise the fixed terms that smooths add, now that the calendar and the rows are known."""
        is_coded = scope.rows.axis.has_uneven_numbers and scope.conventions > SECOND
        for at, part in enumerate(self.parts):
            curves = [curve for call in part.calls for curve in call.curves]
            spanned = {curve.by for curve in curves if curve.by and self._spans_levels(part, curve, scope)}
            text = _with_smooths(part, self._data, scope.rows.time if is_coded else None, spanned)
            if text != self._texts[at]:
                self._fixed[at] = self._design(text)

    def _spans_levels(self, part: Formula, curve: Curve, scope: Scope) -> bool:
        """Return whether the written terms give each level of `by` a mean, under another spelling than the smooth's."""
        with warnings.catch_warnings(action="ignore"):  # The whole formula has given these warnings.
            written = self._design(part.fixed)
        if not written.expressions or level_factor(curve, part.fixed, self._data).strip("`") in written.expressions:
            return False
        codes, levels = encode(scope.rows.labels(str(curve.by)).iloc[scope.keep])
        if len(levels) > MOST_LEVELS:
            return False
        columns = written.matrix(replace(scope, learned={}))
        columns /= np.maximum(np.linalg.norm(columns, axis=0), 1e-300)
        indicators = codes[:, None] == np.arange(len(levels))
        return np.allclose(columns @ np.linalg.lstsq(columns, indicators, 1e-12)[0], indicators, atol=1e-7)

    @property
    def designs(self) -> list[Design]:
        return self._fixed + [design for _, design, _ in self._groups]

    @property
    def covariates(self) -> list[Expression]:
        places = [call.circle.place for call in self.calls if call.circle]
        places += [curve.covariate for call in self.calls for curve in call.curves]
        return places + [expression for design in self.designs for expression in design.expressions.values()]

    @property
    def label_columns(self) -> set[str]:
        named = {name for call in self.calls for option in ("per", "by") if (name := call.column(option))}
        named |= {curve.by for call in self.calls for curve in call.curves if curve.by}
        return named | {name for group, _, _ in self._groups for name in group.columns}

    def build(self, context: Context) -> tuple[FixedEffects, list[LatentTerm], Glarma | None]:
        contexts = self._contexts(context)
        fixed = FixedEffects(self._fixed[0], self._fixed[1] if self.formula.specific else None, context)
        if sides := context.family.by_row:
            others = [
                FixedEffects(design, None, part_context)
                for design, part_context in zip(self._fixed[1:], contexts[1:], strict=True)
            ]
            fixed = JoinedEffects([fixed, *others], sides)
        groups: dict[tuple, list[GroupPart]] = {}
        for group, design, at in self._groups:
            part_context = contexts[at]
            groups.setdefault((part_context.channel, group.cov, group.columns, group.name), []).append(
                GroupPart(group, design, part_context.copies)
            )
        latent: list[LatentTerm] = [
            (RelatedEffects if cov else UnitEffects)(parts, contexts[channel])
            for (channel, cov, *_), parts in groups.items()
        ]
        feedback = []
        for part, design, part_context in zip(self.parts, self._fixed, contexts, strict=True):
            for call in part.calls:
                if call.subject and INTERCEPT not in design.labels:
                    call.subject = f"0 + {call.subject}"  # A factor is then coded as in the fixed effects.
                term = NAMED_TERMS[call.name](call, CallContext(**vars(part_context), fixed=fixed))
                if is_feedback(term):
                    feedback.append(term)
                else:
                    assert isinstance(term, LatentTerm)
                    term.channel = part_context.channel
                    latent.append(multiplied(term, call, part_context.copies))
        if len(feedback) > 1:
            raise InputError("A formula can have one glarma() term. Put all the lags in one.")
        return fixed, latent + [term.pool for term in feedback if term.pool], feedback[0] if feedback else None

    def _contexts(self, context: Context) -> list[Context]:
        """Return a context for each part of the formula."""
        family = context.family
        copies = tuple(family.predictor_names)
        if self.formula.specific and not family.ordered:
            why = (
                "every term of a categorical model has a copy for each level already"
                if copies
                else "it has no thresholds"
            )
            raise InputError(f"cs() is for the cumulative family, not for {family.name}: {why}. Remove cs().")
        contexts = [context if family.ordered else replace(context, copies=copies)]
        contexts += [replace(context, copies=copies)] if self.formula.specific else []
        starts = parameter_starts(family, context.y[context.observed], context.eta_scale) if family.by_row else {}
        for name in family.by_row:
            centre = starts[name].item() - read_offset(self.formula.side(name), context.scope).mean()
            contexts.append(replace(context, parameter=name, centre=centre, eta_scale=1.0))
        return contexts


def _with_smooths(part: Formula, data: pd.DataFrame, coded_time: str | None, spanned: set[str]) -> str:
    """Return the part's fixed terms, with those that its smooths add."""
    with_means = spanned | {
        group.columns[0] for group in part.groups if len(group.columns) == 1 and group.effects == "1"
    }
    terms = [part.fixed]
    for call in part.calls:
        call.curves = [in_steps(curve, data, coded_time) for curve in call.curves]
        if part.conventions > SECOND:
            call.curves = [with_multiplier(curve, data) for curve in call.curves]
        terms += fixed_terms(call, part.fixed, with_means, data)
    return " + ".join(terms)
