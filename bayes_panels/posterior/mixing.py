"""Whether a sample can be trusted."""

from typing import Any

import numpy as np
import pandas as pd

from bayes_panels.compat import mixing
from bayes_panels.errors import listing
from bayes_panels.model.specification import Specification
from bayes_panels.parameters.backend import Array, Values

HIGHEST_R_HAT = 1.01
LEAST_ESS = 400


class Mixing:
    def __init__(self, spec: Specification, draws: Values, diverging: Array) -> None:
        """`diverging` has the shape [chain, draw]."""
        self._flat = spec.reported(draws)
        self._diverging = diverging.ravel()
        self._draws = diverging.shape[1]
        by_chain = self._flat.reshape(*diverging.shape, -1)
        self.table = pd.DataFrame(mixing(by_chain), index=pd.Index(spec.reported_labels, name="label"))
        self.divergences = int(diverging.sum())
        self.r_hat = float(np.max(self.table["r_hat"].to_numpy()))
        self.ess = float(np.min(self.table["ess_bulk"].to_numpy()))

    @property
    def has_mixed(self) -> bool:
        return self.r_hat <= HIGHEST_R_HAT and self.ess >= LEAST_ESS

    def attempt(self, target_accept: float | None, **more: Any) -> dict[str, Any]:
        """Return this run's entry in a fit's diagnostics."""
        figures = {"divergences": self.divergences, "max_r_hat": self.r_hat, "min_ess_bulk": self.ess}
        return {"draws": self._draws, "target_accept": target_accept} | figures | more

    def problems(self, steps_can_shrink: bool) -> list[str]:
        table, diverging = self.table, self._diverging
        problems = []
        if self.divergences:
            ranks = self._flat.argsort(axis=0).argsort(axis=0) / len(diverging)
            suspect = table.index[np.abs(ranks[diverging] - 0.5).mean(axis=0).argmax()]
            smaller_steps = "Raise `target_accept`, or give" if steps_can_shrink else "Give"
            problems.append(
                f"{self.divergences} of {len(diverging)} draws diverged, most clearly at extreme values of {suspect}. "
                f"{smaller_steps} it a tighter prior."
            )
        for column, failing, demand in (
            ("r_hat", ~(table["r_hat"] <= HIGHEST_R_HAT), f"R-hat is above {HIGHEST_R_HAT}"),
            ("ess_bulk", ~(table["ess_bulk"] >= LEAST_ESS), f"The bulk ESS is below {LEAST_ESS}"),
        ):
            if failing.any():
                worst = table.loc[failing, column].sort_values(ascending=column == "ess_bulk")
                named = listing(f"{label} ({value:.4g})" for label, value in worst.items())
                problems.append(f"{demand} for {named}. Take more `draws`, tighten its prior or simplify the model.")
        return problems
