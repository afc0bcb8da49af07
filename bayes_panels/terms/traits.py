"""The traits that promise more members than every latent term has. Asking through these tells the type checker."""

from typing import TypeGuard

from bayes_panels.terms.base import LatentTerm, Term
from bayes_panels.terms.cyclic import Cyclic
from bayes_panels.terms.glarma import Glarma
from bayes_panels.terms.group import UnitEffects
from bayes_panels.terms.markov_path import MarkovPath
from bayes_panels.terms.smooths import Smooths
from bayes_panels.terms.state_term import StateTerm


def is_group(term: LatentTerm) -> TypeGuard[UnitEffects]:
    """Effects that are drawn independently for each level."""
    return term.is_group


def is_state_path(term: LatentTerm) -> TypeGuard[StateTerm]:
    """A path from starting values of its own, which are diffuse under maximum likelihood."""
    return term.is_state_path


def is_markov_path(term: LatentTerm) -> TypeGuard[MarkovPath]:
    """Whether each level has one path, which is independent of the other levels and has a `predictor`."""
    return isinstance(term, MarkovPath) and term.slot_count == 1 and not term.correlates_levels


def is_circle(term: LatentTerm) -> TypeGuard[Cyclic]:
    return term.is_circle


def is_smooth(term: LatentTerm) -> TypeGuard[Smooths]:
    return term.is_smooth


def is_feedback(term: Term) -> TypeGuard[Glarma]:
    return term.feeds_back
