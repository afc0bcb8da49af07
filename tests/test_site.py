"""The manual as a site, its API page, the notebooks as committed, and the commands that rewrite pages."""

import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from notebooks.pages import TUTORIALS, notebook_of, notebook_source, read_cells
from validation import papers
from validation.helpers import report, scripts
from validation.studies import binary_sigma_prior

ROOT = Path(__file__).parents[1]


def test_the_site_builds_with_no_warning(tmp_path):
    command = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", tmp_path]
    built = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False)
    assert built.returncode == 0, built.stderr
    assert {page.stem for page in (ROOT / "docs").rglob("*.md")} <= {page.stem for page in tmp_path.rglob("*.html")}
    assert "The probability of each credible interval." in (tmp_path / "api.html").read_text(encoding="utf-8")
    assert "<code>y | trials(n)</code>" in (tmp_path / "choosing.html").read_text(encoding="utf-8")


def test_the_notebooks_are_the_tutorials():
    assert sorted((ROOT / "notebooks").glob("*.ipynb")) == sorted(map(notebook_of, TUTORIALS))


@pytest.mark.parametrize("page", TUTORIALS, ids=lambda page: page.stem)
def test_a_tutorial_and_its_notebook_have_one_text_and_one_output(page):
    text = notebook_of(page).read_text(encoding="utf-8")
    assert len(text) < 500_000
    assert not re.search(r"/(tmp|home|work|Users|root)/|site-packages", re.sub(r'"image/png": ".*"', "", text))
    cells = [cell for cell in read_cells(page) if cell.source.strip()]
    for cell, stored in zip(cells, json.loads(text)["cells"], strict=True):
        assert "".join(stored["source"]) == notebook_source(cell)
        if cell.runs:
            shown = cell.output or ""
            printed = "".join(line for output in stored["outputs"] for line in output.get("text", []))
            assert " ".join(printed.split()) in " ".join(shown.split())
            assert shown.count("![") == cell.source.count(".plot")
            assert printed or "print(" not in cell.source


def test_every_script_has_a_section_to_write_to():
    names = {f"{kind}.{name}" for kind in ("benchmarks", "studies") for name in scripts.discover(f"validation/{kind}")}
    assert {"benchmarks.many_series", "studies.listeners_coverage"} <= names
    manual = "".join(page.read_text(encoding="utf-8") for page in (ROOT / "docs").glob("*.md"))
    assert not [name for name in names if f"<!-- begin {name} " not in manual]
    page = (ROOT / "docs" / "papers.md").read_text(encoding="utf-8")
    assert not [
        name for name in scripts.discover("model_zoo") if not re.search(rf"(papers |model_zoo\.){name}\b", page)
    ]


@pytest.mark.parametrize("name", ["benchmarks", "validation", "papers", "forecast_scores"])
def test_a_page_shows_the_figures_and_machines_of_its_records(name):
    page = (ROOT / "docs" / f"{name}.md").read_text(encoding="utf-8")
    sections = dict(re.findall(r"<!-- begin (.+?) -->\s*(.*?)\s*<!-- end \1 -->", page, re.DOTALL))
    assert sections.pop("machines") == report.machines(page)
    assert sections
    for marker, text in sections.items():
        assert text
        assert report.record_path(marker).read_text(encoding="utf-8").startswith(text), marker


def test_rerunning_one_paper_keeps_the_others(tmp_path, monkeypatch):
    (tmp_path / "docs").mkdir()
    page = tmp_path / "docs" / "papers.md"
    markers = ("machines", "papers polio", "papers survey")
    page.write_text("".join(f"<!-- begin {marker} -->old<!-- end {marker} -->" for marker in markers))
    monkeypatch.setattr(report, "ROOT", tmp_path)
    monkeypatch.setattr(sys, "argv", ["papers", "survey"])
    papers.main()
    text, record = page.read_text(encoding="utf-8"), report.record_path("papers survey").read_text(encoding="utf-8")
    assert re.findall(r"old<!-- end (.+?) -->", text) == ["papers polio"]
    assert "The machine has" in text
    assert "harmonic-mean" in text
    assert float(re.search(r"lie within (\S+) standard errors", text)[1]) < 0.25
    estimate, _, published, _ = re.findall(r"`ar1_rho` \| (.*) \|", record)[-1].split(" | ")
    assert round(float(estimate), 2) == float(published) == 0.86
    assert "\n    python -m validation.papers survey\n" in record


def test_reweighting_turns_the_usual_prior_into_the_narrower_one():
    usual = stats.halfnorm(scale=binary_sigma_prior.USUAL_SCALE).ppf((np.arange(2000) + 0.5) / 2000)
    mean = binary_sigma_prior.prior_weights(usual, 1.25) @ usual
    assert mean == pytest.approx(stats.halfnorm(scale=1.25).mean(), rel=1e-4)


def test_a_table_keeps_its_labels_and_leaves_missing_figures_blank():
    table = pd.DataFrame({"a": [0.12345, np.nan], "flag": [True, False], "note": ["x | y", ""]}, ["beta[x]", "aic"])
    assert papers.markdown(table).splitlines()[2:] == [r"| `beta[x]` | 0.1235 | yes | x \| y |", "| aic |  | no |  |"]


def test_one_failed_benchmark_stops_no_other(tmp_path, monkeypatch):
    (tmp_path / "validation" / "benchmarks").mkdir(parents=True)
    (tmp_path / "validation" / "__init__.py").touch()
    for name, body in {"a": "raise SystemExit(1)", "b": "open('ran', 'w').close()"}.items():
        (tmp_path / "validation" / "benchmarks" / f"{name}.py").write_text(f"def main():\n    {body}\nmain()\n")
    monkeypatch.setattr(scripts, "ROOT", tmp_path)
    monkeypatch.setattr(sys, "argv", ["benchmarks"])
    with pytest.raises(SystemExit, match=r"not changed: a\."):
        scripts.run_package("benchmarks", "")
    assert (tmp_path / "ran").exists()
