"""The range of a parameter, and its map to the whole real line."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit


class Support(NamedTuple):
    lower: float = -np.inf
    upper: float = np.inf

    def __str__(self) -> str:
        return f"({self.lower:g}, {self.upper:g})"

    def constrain(self, free: np.ndarray) -> np.ndarray:
        if np.isfinite(self.lower) and np.isfinite(self.upper):
            return self.lower + (self.upper - self.lower) * expit(free)
        if np.isfinite(self.lower):
            return self.lower + np.exp(free)
        return self.upper - np.exp(free) if np.isfinite(self.upper) else free

    def slope(self, value: np.ndarray) -> np.ndarray:
        """Return the derivative of `constrain` where it gives `value`."""
        if np.isfinite(self.lower) and np.isfinite(self.upper):
            return (value - self.lower) * (self.upper - value) / (self.upper - self.lower)
        if np.isfinite(self.lower) or np.isfinite(self.upper):
            return value - (self.lower if np.isfinite(self.lower) else self.upper)
        return np.ones_like(value)

    def move(self, value: np.ndarray, change: np.ndarray) -> np.ndarray:
        """Return value + change to first order, but never out of range."""
        return self.constrain(self.unconstrain(value) + change / self.slope(value))

    def unconstrain(self, value: np.ndarray) -> np.ndarray:
        if np.isfinite(self.lower) and np.isfinite(self.upper):
            return logit((value - self.lower) / (self.upper - self.lower))
        if np.isfinite(self.lower):
            return np.log(value - self.lower)
        return np.log(self.upper - value) if np.isfinite(self.upper) else value


REAL = Support()
POSITIVE = Support(0)
UNIT = Support(0, 1)
SIGNED_UNIT = Support(-1, 1)
