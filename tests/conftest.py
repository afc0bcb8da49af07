import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from bayes_panels.surroundings import collect_garbage_seldom, import_quietly

os.environ.setdefault("MPLBACKEND", "Agg")
# Set before NumPy is imported. The matrices are small, and tests may run in several processes.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[variable] = "1"

collect_garbage_seldom()

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=25,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture
def empty_folder(tmp_path, monkeypatch):
    """Work in an empty folder. A data set that is not bundled comes from BAYES_PANELS_DATA, never by download."""
    import matplotlib.pyplot as plt

    import bayes_panels as bp
    from bayes_panels.data.catalog import DATASETS
    from tests.support import data_file

    load, start = bp.datasets.load, Path.cwd()

    def load_without_download(name):
        with monkeypatch.context() as patch:
            patch.chdir(start)  # the variable may hold a relative path
            if not DATASETS[name].bundled:
                data_file(DATASETS[name].csv or DATASETS[name].r_file.path)
            return load(name)

    monkeypatch.setattr(bp.datasets, "load", load_without_download)
    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")


def pytest_configure(config):
    config.option.loadscopereorder = False  # xdist would leave files with few tests, the slow ones, to the end
    if config.getoption("numprocesses", None):
        import_quietly("arviz")  # workers that import version 0 together, for the first time in a day, can fail


def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: not item.path.name.startswith("test_model_zoo"))
