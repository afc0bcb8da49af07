"""A model with its covariates centred. It is the same model, but its parameters are not tied together by a far zero."""

from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from bayes_panels.model.specification import Specification
from bayes_panels.parameters.backend import NUMPY, Array, Values
from bayes_panels.parameters.coordinates import differentiate
from bayes_panels.terms.origin import invert_shear
from bayes_panels.terms.traits import can_centre, is_state_path


class Centred:
    """`spec` is the centred model. It has the labels of `written`, whose values are the ones that users see."""

    def __init__(self, written: Specification, *, fixed: bool, priors: bool = False) -> None:
        """With `fixed`, the fixed effects are centred too.

        With `priors`, a term is centred only if its priors are stated at the covariates' means.
        """
        self.written = written
        self._terms = [term for term in filter(can_centre, written.latent) if term.priors_at_means or not priors]
        self._basis = written.fixed.basis if fixed else None
        key = f"centred {self._basis is not None} {[term.name for term in self._terms]}"
        # The centred model is kept, with whatever it has summed over the rows.
        if key not in written.summaries and self.differs:
            written.summaries[key] = self._make()
        self.spec: Specification = written.summaries.get(key, written)

    @property
    def differs(self) -> bool:
        return bool(self._terms) or self._basis is not None

    def _make(self) -> Specification:
        at_means = {term.name: term.at_means() for term in self._terms}
        latent = [at_means.get(term.name, term) for term in self.written.latent]
        if self._basis is None:
            return replace(self.written, latent=latent)
        inverse = invert_shear(self._basis)
        latent = [term.beside_centred_fixed(inverse) if is_state_path(term) else term for term in latent]
        return replace(self.written, latent=latent, fixed=self.written.fixed.at_means())

    def to_written(self, values: Values) -> Values:
        """Convert centred parameters, and any latent terms among the values, to those of the model as written."""
        for term in self._terms:
            values = values | term.from_means(NUMPY, values)
        return values if self._basis is None else values | {"beta": values["beta"] @ self._basis.T}

    def to_centred(self, values: Values) -> Values:
        """Convert the written parameters to centred ones. Latent terms are left as they are."""
        for term in self._terms:
            values = values | term.to_means(values)
        return values if self._basis is None else values | {"beta": values["beta"] @ invert_shear(self._basis).T}

    def centred_with_root(self, values: Values, root: Array) -> tuple[Values, Array]:
        """Return written parameters and a root of their covariance as those of the centred model."""
        values = self.to_centred(values)
        return values, np.linalg.lstsq(self.jacobian(values), root, rcond=1e-14)[0] if self.differs else root

    def jacobian(self, values: Values) -> Array:
        """Return the derivatives of the written parameters by the centred ones, at centred values."""
        spec = self.spec

        def written(centred: Values) -> Array:
            return spec.flatten(self.to_written(centred))

        moved = {parameter.name for term in self._terms for parameter in term.parameters}
        blocks = [
            self._basis if parameter.name == "beta" and self._basis is not None else np.eye(len(parameter))
            for parameter in spec.parameters
        ]
        whole = block_diag(*blocks)
        labels = np.array(spec.labels)
        for parameter in (parameter for parameter in spec.parameters if parameter.name in moved):
            whole[:, np.isin(labels, parameter.labels)] = differentiate(written, parameter, values).T
        return whole


def draw_parameters(spec: Specification, rng: np.random.Generator, count: int) -> Values:
    """Draw the parameters from their priors."""
    draws = {parameter.name: parameter.draw(rng, count) for parameter in spec.parameters}
    return Centred(spec, fixed=False, priors=True).to_written(draws)
