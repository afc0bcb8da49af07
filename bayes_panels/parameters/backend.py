"""One formula for numbers and for graphs.

Code that takes `xp` calls only functions that NumPy and pytensor.tensor share, and wraps every array
that comes from the data in `xp.data`, so that one compiled graph serves other data too.
"""

from typing import Any

import numpy as np

Array = np.ndarray
Backend = Any
Tensor = Any
Values = dict[str, Tensor]  # by parameter or term name; elements run along the last axis


class _Numbers:
    @staticmethod
    def data(values: Any) -> np.ndarray:
        return np.asarray(values)

    def __getattr__(self, name: str) -> Any:
        return getattr(np, name)


NUMPY: Backend = _Numbers()


def one_draw(draws: Values, at: int) -> Values:
    return {name: value[at] for name, value in draws.items()}
