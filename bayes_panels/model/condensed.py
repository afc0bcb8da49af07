"""The form of a model in which its latent terms are quickest to integrate out."""

from dataclasses import replace

from bayes_panels.conventions import CURRENT, SECOND
from bayes_panels.model.specification import Specification
from bayes_panels.terms.base import LatentTerm
from bayes_panels.terms.condensed_walk import CondensedWalk
from bayes_panels.terms.traits import is_state_path

WIDE = 16  # A state with so many components is wide. A weekly season has 51.


def _is_wide(term: LatentTerm) -> bool:
    return is_state_path(term) and term.equation.components >= WIDE and term.can_condense


def condensed(spec: Specification) -> Specification:
    """Return a model with the same likelihood, whose wide walks hold their effects in place of their states.

    A fit that was saved before format 3 keeps the whole walks, so that its seeds give the same draws.
    """
    if spec.formula.conventions <= SECOND or not any(map(_is_wide, spec.latent)):
        return spec
    if "condensed" not in spec.summaries:
        latent = [CondensedWalk(term) if is_state_path(term) and _is_wide(term) else term for term in spec.latent]
        spec.summaries["condensed"] = replace(spec, latent=latent)
    return spec.summaries["condensed"]


def for_search(spec: Specification) -> Specification:
    """Return the quickest form even of an old fit's model. A search keeps no latent values."""
    if spec.formula.conventions <= SECOND:
        spec = replace(spec, formula=replace(spec.formula, conventions=CURRENT))
    return condensed(spec)
