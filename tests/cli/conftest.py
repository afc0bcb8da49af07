import shlex

import pytest

from bayes_panels.cli.main import main


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """A command line's status, standard output and standard error, in an empty folder."""
    monkeypatch.chdir(tmp_path)
    return lambda line: (main(shlex.split(line)), *capsys.readouterr())
