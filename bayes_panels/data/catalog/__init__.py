"""The example data sets, by name."""

from bayes_panels.data.catalog.case_studies import CASE_STUDIES
from bayes_panels.data.catalog.entry import TEXT, Dataset, RFile
from bayes_panels.data.catalog.environmental_health import ENVIRONMENTAL_HEALTH
from bayes_panels.data.catalog.forecasting import FORECASTING

__all__ = ["DATASETS", "TEXT", "Dataset", "RFile"]

DATASETS = CASE_STUDIES | FORECASTING | ENVIRONMENTAL_HEALTH
