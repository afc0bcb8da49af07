"""The parts of the linear predictor, one file each."""

from bayes_panels.registry import Registry
from bayes_panels.terms.ar1 import AR1
from bayes_panels.terms.autoregressive import Autoregressive
from bayes_panels.terms.contract import TermMaker, term_breach
from bayes_panels.terms.crossbasis import Crossbasis
from bayes_panels.terms.cyclic import Cyclic
from bayes_panels.terms.dynamic import Dynamic
from bayes_panels.terms.glarma import Glarma
from bayes_panels.terms.seasonal import Seasonal
from bayes_panels.terms.smooths import Smooths
from bayes_panels.terms.spatial import Spatial
from bayes_panels.terms.surface import Surface
from bayes_panels.terms.trend import Trend

NAMED_TERMS: Registry[TermMaker] = Registry(
    "term",
    term_breach,
    {
        "ar1": AR1,
        "ar": Autoregressive,
        "glarma": Glarma,
        "trend": Trend,
        "seasonal": Seasonal,
        "dynamic": Dynamic,
        "cyclic": Cyclic,
        "s": Smooths,
        "te": Surface,
        "crossbasis": Crossbasis,
        "spatial": Spatial,
    },
)
