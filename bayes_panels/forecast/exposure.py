"""What a covariate adds to eta, at each lag or over all of them, as a linear function of the coefficients.

The formula is evaluated on a made-up series, in which only that covariate changes. So any term may carry the effect.
"""

from dataclasses import replace

import numpy as np

from bayes_panels.errors import InputError
from bayes_panels.forecast.sides import holds_amounts, require_changeable
from bayes_panels.formula.expression import Scope
from bayes_panels.memory import require_memory
from bayes_panels.model.specification import Specification
from bayes_panels.parameters.backend import Array, Values
from bayes_panels.terms.traits import is_group, is_smooth

WORKING_COPIES = 4


class Exposure:
    """Describes a covariate whose effect on the main predictor depends on no other column."""

    def __init__(self, spec: Specification, name: str) -> None:
        require_changeable(spec, name)
        self.spec, self.name = spec, name
        if not holds_amounts(spec, name) or spec.is_factor(name):
            raise InputError(f"{name!r} is not used as a number, so it has no curve. Compare its levels by contrast().")
        if spec.formula.specific or spec.family.is_nominal:
            raise InputError(f"With an effect for each category, {name!r} has no one curve. Use contrast().")
        self._smooths = [term for term in spec.latent if is_smooth(term) and not term.channel]
        self._require_no_interaction()
        calls = [call for part in (spec.formula, *spec.formula.sides.values()) for call in part.calls]
        expressions = [expression for design in spec.fixed.designs for expression in design.expressions.values()]
        expressions += [curve.covariate for call in calls for curve in call.curves]
        self.longest_lag = max((lag for expression in expressions for lag in expression.lags.get(name, ())), default=0)
        self._lead = max(
            (lag for expression in expressions for lags in expression.lags.values() for lag in lags), default=0
        )
        self.fitted_values = spec.rows.frame[name].iloc[spec.observed].to_numpy(float, na_value=np.nan)
        self.fitted_values = self.fitted_values[~np.isnan(self.fitted_values)]

    def _require_no_interaction(self) -> None:
        spec, name, design = self.spec, self.name, self.spec.fixed.design
        readers = [(piece.label, piece.columns) for term in self._smooths for piece in term.pieces]
        for label, sources in zip(design.labels, design.sources, strict=True):
            expressions = [design.expressions[text] for text in sources]
            readers.append(
                (
                    label,
                    frozenset(column for expression in expressions for column in expression.names | expression.lagged),
                )
            )
        readers = [(label, columns) for label, columns in readers if name in columns]
        instead = "Use contrast() or plot_response()."
        for _, columns in readers:
            for other in sorted(columns & {*spec.inputs, spec.response} - {name}):
                raise InputError(f"The effect of {name!r} depends on {other!r}, so it has no one curve. {instead}")
        others = [term for term in spec.latent if not (is_smooth(term) or is_group(term) or term.channel)]
        for term in (term for term in others if name in term.columns_read):
            raise InputError(f"The effect of {name!r} varies with the term {term.name!r}. {instead}")
        if not readers or any(name in offset.names for offset in spec.formula.offsets):
            raise InputError(f"{name!r} acts through an offset, random effects or another parameter. {instead}")

    def summed(self, values: Array) -> Values:
        """Return the weights [value, coefficient] of the coefficients in eta, where every lag has that value."""
        span = self.longest_lag + 1
        return self._weights(np.repeat(values, span), span * np.arange(1, len(values) + 1) - 1)

    def by_lag(self, values: Array, reference: float) -> Values:
        """Return them as [value and lag, coefficient], where one lag has that value and the others the reference."""
        span = self.longest_lag + 1
        series = np.full(span * (len(values) + 1), reference, float)
        series[span::span] = values
        return self._weights(series, np.arange(span, len(series)))

    def _weights(self, series: Array, kept: Array) -> Values:
        spec = self.spec
        width = self._lead + len(spec.fixed.channels) + sum(term.size for term in self._smooths)
        require_memory(WORKING_COPIES * len(kept) * width, f"{len(kept):,} effects", "Give fewer values in `at`.")
        scope = self._scope(series, kept)
        try:
            weights = {"beta": spec.fixed.columns(scope) * (spec.fixed.channels == 0)}
            for term in self._smooths:
                places = term.slots_on(spec.observed[:1]).places[:, 0]
                weights[term.name] = np.zeros((len(kept), term.size))
                weights[term.name][:, places] = term.weigh(scope).T
        except InputError as error:
            raise InputError(
                f"The formula cannot be worked out for {self.name} from {series.min():g} to {series.max():g}. Keep "
                f"`at` and `reference` within its fitted values, {self.fitted_values.min():g} to "
                f"{self.fitted_values.max():g}."
            ) from error
        return weights

    def _scope(self, series: Array, kept: Array) -> Scope:
        """Return copies of a fitted row at consecutive steps, with enough before them for every lag."""
        spec = self.spec
        series = np.append(np.full(self._lead, series[0]), series)
        steps = np.arange(len(series))
        frame = spec.rows.frame.iloc[np.full(len(series), spec.observed[0])].reset_index(drop=True)
        rows = replace(spec.rows, frame=frame.assign(**{self.name: series}), order=steps, position=1.0 * steps)
        rows = replace(rows, series=0 * steps, units=spec.rows.units[:1])
        return replace(spec.scope, rows=rows, keep=self._lead + kept)
