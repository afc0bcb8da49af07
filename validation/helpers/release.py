"""Running the same job with this code and with the released commit, each in a process of its own."""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from validation.helpers.report import ROOT

RELEASE = "5a7f991"  # the latest
FIRST_RELEASE = "1825d2a"


@contextmanager
def released_package(commit: str = RELEASE) -> Iterator[Path]:
    archive = subprocess.check_output(["git", "archive", commit, "bayes_panels"], cwd=ROOT)
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(archive)) as packed:
            packed.extractall(folder, filter="data")
        subprocess.run([sys.executable, "-m", "compileall", "-q", folder], check=True)  # as pip does
        yield Path(folder)


def run_python(package: Path, arguments: Sequence[str], cache: Path | None = None) -> str:
    """What it prints. With `cache`, all compiled code is kept there, PyTensor's too."""
    settings = {"PYTHONPATH": f"{package}{os.pathsep}{ROOT}"}
    if cache:
        settings |= {"BAYES_PANELS_CACHE": str(cache), "PYTENSOR_FLAGS": f"base_compiledir={cache / 'pytensor'}"}
    command = [sys.executable, "-P", *arguments]
    done = subprocess.run(command, env=os.environ | settings, capture_output=True, text=True, check=False)
    if done.returncode:
        raise RuntimeError(f"{' '.join(arguments)} failed:\n{done.stderr[-2000:]}")
    return done.stdout
