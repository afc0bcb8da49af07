"""The manual as a site, its API page, the notebooks as committed, and the commands that rewrite pages."""

import inspect
import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayes_panels as bp
from bayes_panels.many import ManyFits
from validation import benchmarks, papers, scripts

ROOT = Path(__file__).parents[1]
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))
CLASSES = [bp.Model, bp.Fit, bp.MLEFit, bp.Forecast, bp.Validation, bp.Marginal, ManyFits]


def test_the_site_builds_with_no_warning(tmp_path):
    command = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", tmp_path]
    built = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False)
    assert built.returncode == 0, built.stderr
    assert {page.stem for page in (ROOT / "docs").glob("*.md")} <= {page.stem for page in tmp_path.glob("*.html")}
    assert "<code>y | trials(n)</code>" in (tmp_path / "choosing.html").read_text(encoding="utf-8")


def as_documented(name, member):
    if not (inspect.isfunction(member) or member is bp.Model):
        return f"`{name}`"
    own = [p.replace(annotation=p.empty) for p in inspect.signature(member).parameters.values() if p.name != "self"]
    return f"`{name}{inspect.Signature(own)}`".replace("'", '"')


@pytest.mark.parametrize("owner", [bp, *CLASSES], ids=lambda owner: owner.__name__)
def test_the_api_page_has_every_public_name_with_its_arguments(owner):
    title = "`bp`" if owner is bp else f"`{owner.__name__}`"
    sections = (ROOT / "docs" / "api.md").read_text(encoding="utf-8").split("\n## ")
    (section,) = (text for text in sections if title in text.partition("\n")[0])
    wanted = [as_documented(name, getattr(owner, name)) for name in dir(owner) if not name.startswith("_")]
    assert not [entry for entry in wanted if entry not in section]


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_is_small_and_executed_with_every_picture_and_no_path(path):
    text = path.read_text(encoding="utf-8")
    assert len(text) < 250_000
    assert not re.search(r"/(tmp|home|work|Users|root)/|site-packages", re.sub(r'"image/png": ".*"', "", text))
    assert f"`{path.name}`" in (ROOT / "docs" / "index.md").read_text(encoding="utf-8")
    for cell in (cell for cell in json.loads(text)["cells"] if cell["cell_type"] == "code"):
        assert cell["execution_count"]
        pictures = sum("image/png" in output.get("data", {}) for output in cell["outputs"])
        assert pictures == "".join(cell["source"]).count(".plot")


def test_every_script_has_a_section_to_write_to():
    names = set(scripts.discover("validation")) - {"papers", "benchmarks"}
    assert {"benchmark_many", "listeners_coverage"} <= names
    assert not [name for name in names if not scripts.section_of(name)]
    page = papers.PAGE.read_text(encoding="utf-8")
    assert not [name for name in scripts.discover("model_zoo") if not re.search(rf"(zoo|papers) {name}\b", page)]


def test_rerunning_one_paper_keeps_the_others(tmp_path, monkeypatch):
    zoo = scripts.discover("model_zoo")
    monkeypatch.setattr(papers, "PAGE", tmp_path / "papers.md")
    papers.PAGE.write_text(papers.page_text(zoo, {}, {"polio": ("Measured elsewhere.", "kept"), "survey": ("", "old")}))
    monkeypatch.setattr(sys, "argv", ["papers", "survey"])
    papers.main()
    text = papers.PAGE.read_text(encoding="utf-8")
    sections = papers.read_sections(text)
    assert sections.pop("polio") == ("Measured elsewhere.", "kept")
    ((place, survey),) = sections.values()
    assert "numpy" in place
    assert "harmonic-mean" in survey
    estimate, _, published, _ = re.findall(r"`ar1_rho` \| (.*) \|", survey)[-1].split(" | ")
    assert round(float(estimate), 2) == float(published) == 0.86
    assert "\n    python -m validation.papers asthma\n" in text


def test_a_table_keeps_its_labels_and_leaves_missing_figures_blank():
    table = pd.DataFrame({"a": [0.12345, np.nan], "flag": [True, False], "note": ["x | y", ""]}, ["beta[x]", "aic"])
    assert papers.markdown(table).splitlines()[2:] == [r"| `beta[x]` | 0.1235 | yes | x \| y |", "| aic |  | no |  |"]


def test_one_failed_benchmark_stops_no_other(tmp_path, monkeypatch):
    (tmp_path / "validation").mkdir()
    (tmp_path / "validation" / "__init__.py").touch()
    for name, body in {"a": "raise SystemExit(1)", "b": "open('ran', 'w').close()"}.items():
        (tmp_path / "validation" / f"benchmark_{name}.py").write_text(f"def main():\n    {body}\nmain()\n")
    monkeypatch.setattr(scripts, "ROOT", tmp_path)
    monkeypatch.setattr(sys, "argv", ["benchmarks"])
    with pytest.raises(SystemExit, match=r"not changed: benchmark_a\."):
        benchmarks.main()
    assert (tmp_path / "ran").exists()
