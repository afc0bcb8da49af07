"""Where the priors of correlated unit effects stand: at the covariates' means, or at their zeros.

The s.d. of the intercepts in (year | id), and their correlation with the slopes, are those in the year 0. The default
priors stand on the same quantities at the mean year. A prior without the words for that stands on its own label.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from bayes_panels.errors import warn
from bayes_panels.parameters.correlations import Correlations
from bayes_panels.parameters.parameter import Parameter
from bayes_panels.terms.origin import AT_MEANS


class Anchor:
    """A group has one anchor, since the priors of its s.d.s and correlations can only move together."""

    def __init__(self, far_zero: Callable[[], str | None]) -> None:
        self._far_zero = far_zero
        # This holds a parameter whose prior was given at the means, and one whose prior was not.
        self._stated: dict[bool, str] = {}
        self._warned = False

    @property
    def at_means(self) -> bool:
        return False not in self._stated

    def state(self, label: str, at_means: bool) -> None:
        self._stated.setdefault(at_means, label)
        if self.at_means or self._warned:
            return
        where = self._far_zero() or ("the covariates' zeros" if True in self._stated else None)
        if where:
            self._warned = True
            warn(
                f"The prior of {self._stated[False]} stands at {where}, and so do the priors of the group's other "
                f"s.d.s and correlations. To have them all stand where the data are, end it in {AT_MEANS!r}."
            )


class Anchored(Parameter):
    anchor: Anchor
    moves: np.ndarray  # This says whether each element differs between the two places.

    def prior_text(self, at: int) -> str:
        return super().prior_text(at) + (AT_MEANS if self.moves[at] and self.anchor.at_means else "")

    def set_priors(self, texts: Mapping[int, Any]) -> None:
        bare = {at: text.removesuffix(AT_MEANS) if isinstance(text, str) else text for at, text in texts.items()}
        super().set_priors(bare)
        for at in (at for at in texts if self.moves[at]):
            self.anchor.state(self.labels[at], at_means=bare[at] != texts[at])


class AnchoredCorrelations(Anchored, Correlations):
    pass
