"""The parts of the linear predictor, one file each."""

from collections.abc import Callable

from bayes_panels.formula.term_call import TermCall
from bayes_panels.terms.ar1 import AR1
from bayes_panels.terms.base import Context, Term
from bayes_panels.terms.cyclic import Cyclic
from bayes_panels.terms.dynamic import Dynamic
from bayes_panels.terms.glarma import Glarma
from bayes_panels.terms.seasonal import Seasonal
from bayes_panels.terms.trend import Trend

NAMED_TERMS: dict[str, Callable[[TermCall, Context], Term]] = {
    "ar1": AR1,
    "glarma": Glarma,
    "trend": Trend,
    "seasonal": Seasonal,
    "dynamic": Dynamic,
    "cyclic": Cyclic,
}
