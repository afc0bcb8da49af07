"""Summaries whose coefficients are exponentiated to rate, odds or hazard ratios."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from bayes_panels.errors import InputError
from bayes_panels.families.evaluation import link_of
from bayes_panels.model.draws import summarise
from bayes_panels.model.specification import Specification
from bayes_panels.parameters.backend import Array, Values
from bayes_panels.parameters.support import REAL


class Ratios(NamedTuple):
    """Holds the coefficients whose exponentials are ratios, and a heading that says which ratios."""

    places: Array  # These count among the fixed effects, which are the first parameters.
    heading: str

    @classmethod
    def of(cls, spec: Specification) -> "Ratios":
        family, coefficients = spec.family, spec.fixed.coefficients
        places, headings = [], []
        for piece in coefficients.pieces if len(coefficients) else ():
            of_piece = np.arange(len(coefficients))[piece.where]
            channel = 0 if family.has_levels else spec.fixed.channels[of_piece[0]]
            name = link_of(family, family.by_row[channel - 1]).ratio if channel else main_ratio(spec)
            if name and of_piece[0] >= coefficients.thresholds:
                places.append(of_piece)
                headings.append(f"{piece.name} as {name}s")
        if not places:
            raise InputError(
                f"This model has no coefficient whose exponential is a ratio, under the {family.link} link of the "
                f"{family.name} family. Leave out `exponentiate`; contrast(scale='ratio') compares expected responses."
            )
        return cls(np.concatenate(places), ", ".join(headings))


def main_ratio(spec: Specification) -> str | None:
    """Return what the exponential of a coefficient of the main formula is called."""
    family = spec.family
    if family.link.is_multiplicative:
        return family.ratio or ("rate ratio" if family.discrete else "mean ratio")
    return None if family.ordered and not family.link.is_symmetric else family.link.ratio


def z_tests(spec: Specification, summary: pd.DataFrame) -> pd.DataFrame:
    """Return Wald's test against zero of each parameter that may take any real value."""
    table = summary.loc[
        [label for parameter in spec.parameters if parameter.support == REAL for label in parameter.labels]
    ]
    z = table["estimate"] / table["se"]
    return pd.DataFrame({"z": z, "p_value": 2 * special.ndtr(-z.abs())})


def exponentiated_estimates(spec: Specification, summary: pd.DataFrame) -> pd.DataFrame:
    """Return a summary of estimates with ratios and p-values. A ratio's standard error is by the delta method."""
    places, heading = Ratios.of(spec)
    table = summary.assign(p_value=z_tests(spec, summary)["p_value"])
    labels, columns = table.index[places], ["estimate", "lower", "upper"]
    with np.errstate(over="ignore"):
        table.loc[labels, columns] = np.exp(table.loc[labels, columns])
    table.loc[labels, "se"] *= table.loc[labels, "estimate"]
    return table.rename_axis(columns=heading)


def exponentiated_posterior(spec: Specification, summary: pd.DataFrame, draws: Values, prob: float) -> pd.DataFrame:
    """Return a posterior's summary with that of the exponentiated draws. Its diagnostics are of ranks, and stay."""
    places, heading = Ratios.of(spec)
    table = summary.copy()
    with np.errstate(over="ignore", invalid="ignore"):
        for column, values in summarise(np.exp(draws["beta"][:, places]), prob).items():
            table.loc[table.index[places], column] = values
    return table.rename_axis(columns=heading)
