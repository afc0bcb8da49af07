"""The kinds of latent term that have more members than `LatentTerm`. Asking here also tells the type checker."""

from typing import TypeGuard

from bayes_panels.terms.base import LatentTerm, Term, slot_count
from bayes_panels.terms.crossbasis import Crossbasis
from bayes_panels.terms.cyclic import Cyclic
from bayes_panels.terms.glarma import Glarma
from bayes_panels.terms.group import UnitEffects
from bayes_panels.terms.markov_path import MarkovPath
from bayes_panels.terms.penalised import PenalisedSpline
from bayes_panels.terms.smooths import Smooths
from bayes_panels.terms.state_term import StateTerm
from bayes_panels.terms.surface import Surface


def is_group(term: LatentTerm) -> TypeGuard[UnitEffects]:
    """Return whether the term's effects are drawn independently for each level."""
    return isinstance(term, UnitEffects) and term.is_independent


def can_centre(term: LatentTerm) -> TypeGuard[UnitEffects]:
    """Return whether the term has covariates that `at_means` would centre; see model/centred.py."""
    return isinstance(term, UnitEffects) and term.can_centre


def as_written(term: LatentTerm) -> UnitEffects | None:
    """Return the term that `at_means` made this one from, if it did."""
    return term.written if isinstance(term, UnitEffects) else None


def is_state_path(term: LatentTerm) -> TypeGuard[StateTerm]:
    """Return whether the term is a path with starting values, which are diffuse under maximum likelihood."""
    return isinstance(term, StateTerm)


def is_markov_path(term: LatentTerm) -> TypeGuard[MarkovPath]:
    """Return whether each level has one path, which is independent of the other levels and has a `predictor`."""
    return isinstance(term, MarkovPath) and slot_count(term) == 1 and not term.correlates_levels


def is_circle(term: LatentTerm) -> TypeGuard[Cyclic]:
    return isinstance(term, Cyclic)


def is_smooth(term: LatentTerm) -> TypeGuard[PenalisedSpline]:
    return term.is_smooth


def is_curves(term: LatentTerm) -> TypeGuard[Smooths]:
    return isinstance(term, Smooths)


def is_surface(term: LatentTerm) -> TypeGuard[Surface]:
    return isinstance(term, Surface)


def is_distributed_lag(term: LatentTerm) -> TypeGuard[Crossbasis]:
    return isinstance(term, Crossbasis)


def is_feedback(term: Term) -> TypeGuard[Glarma]:
    return term.feeds_back
