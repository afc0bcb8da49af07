"""From a parsed formula's terms to their objects."""

from dataclasses import replace

import pandas as pd

from bayes_panels.errors import InputError
from bayes_panels.families import Family
from bayes_panels.formula.design import INTERCEPT, Design
from bayes_panels.formula.expression import Expression
from bayes_panels.formula.parse import Formula
from bayes_panels.formula.smooths import fixed_terms, in_steps
from bayes_panels.formula.term_call import TermCall
from bayes_panels.model.response import read_offset
from bayes_panels.terms import NAMED_TERMS
from bayes_panels.terms.base import Context, LatentTerm
from bayes_panels.terms.copies import Copies
from bayes_panels.terms.correlated import Correlated
from bayes_panels.terms.fixed import CallContext, FixedEffects
from bayes_panels.terms.glarma import Glarma
from bayes_panels.terms.group import GroupPart, UnitEffects
from bayes_panels.terms.joined import JoinedEffects
from bayes_panels.terms.related import RelatedEffects
from bayes_panels.terms.traits import is_feedback


class TermBuilder:
    """The formula's designs, read before any data are.

    Its parts are the main formula, and then what is inside cs() or else the formulas of other parameters.
    """

    def __init__(self, formula: Formula, family: Family, data: pd.DataFrame) -> None:
        """Only the types of the data's columns are read."""
        self.formula = formula
        self.parts = [formula, *([formula.specific] if formula.specific else [])]
        self.parts += [formula.side(name) for name in family.by_row]
        texts = [_with_smooths(part, data) for part in self.parts]
        # Thresholds stand in for an intercept, whatever the formula says of one.
        self._fixed = [Design(f"{text} + 1" if family.ordered else text, formula.conventions) for text in texts]
        self._groups = [
            (group, Design(group.effects, formula.conventions), at)
            for at, part in enumerate(self.parts)
            for group in part.groups
        ]
        self.calls = [call for part in self.parts for call in part.calls]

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
                FixedEffects(design, None, own) for design, own in zip(self._fixed[1:], contexts[1:], strict=True)
            ]
            fixed = JoinedEffects([fixed, *others], sides)
        groups: dict[tuple, list[GroupPart]] = {}
        for group, design, at in self._groups:
            own = contexts[at]
            groups.setdefault((own.channel, group.cov, group.columns, group.name), []).append(
                GroupPart(group, design, own.copies)
            )
        latent: list[LatentTerm] = [
            (RelatedEffects if cov else UnitEffects)(parts, contexts[channel])
            for (channel, cov, *_), parts in groups.items()
        ]
        feedback = []
        for part, design, own in zip(self.parts, self._fixed, contexts, strict=True):
            for call in part.calls:
                if call.subject and INTERCEPT not in design.labels:
                    call.subject = f"0 + {call.subject}"  # so that a factor is coded as in the fixed effects
                term = NAMED_TERMS[call.name](call, CallContext(**vars(own), fixed=fixed))
                if is_feedback(term):
                    feedback.append(term)
                else:
                    assert isinstance(term, LatentTerm)
                    term.channel = own.channel
                    latent.append(term if term.makes_copies else _wrapped(term, call, own.copies))
        if len(feedback) > 1:
            raise InputError("A formula can have one glarma() term. Put all the lags in one.")
        return fixed, latent + [term.pool for term in feedback if term.pool], feedback[0] if feedback else None

    def _contexts(self, context: Context) -> list[Context]:
        """One for each part."""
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
        starts = family.starts(context.y[context.observed], context.eta_scale) if family.by_row else {}
        for name in family.by_row:
            centre = starts[name].item() - read_offset(self.formula.side(name), context.scope).mean()
            contexts.append(replace(context, parameter=name, centre=centre, eta_scale=1.0))
        return contexts


def _with_smooths(part: Formula, data: pd.DataFrame) -> str:
    """The part's fixed terms, with those that its smooths add."""
    random_intercepts = {own.columns[0] for own in part.groups if len(own.columns) == 1 and own.effects == "1"}
    terms = [part.fixed]
    for call in part.calls:
        call.curves = [in_steps(curve, data) for curve in call.curves]
        terms += [term for curve in call.curves for term in fixed_terms(curve, part.fixed, random_intercepts, data)]
    return " + ".join(terms)


def _wrapped(term: LatentTerm, call: TermCall, copies: tuple[str, ...]) -> LatentTerm:
    whole = Copies(term, copies, share_dynamics=call.is_correlated) if copies else term
    return Correlated(whole, call) if call.is_correlated else whole
