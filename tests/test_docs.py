"""The README and the manual: their examples run, and their links lead somewhere."""

import re
import shlex
from unittest import mock

import pytest

import bayes_panels as bp
from bayes_panels.cli.arguments import EXAMPLES, build_parser
from bayes_panels.cli.main import main
from bayes_panels.families import FAMILIES
from bayes_panels.posterior import mixing
from bayes_panels.terms import NAMED_TERMS
from notebooks.pages import DOCS, ROOT, read_cells

README = ROOT / "README.md"
PAGES = [README, *sorted(DOCS.rglob("*.md"))]
SHORT_RUN = {"chains": 2, "tune": 200, "draws": 200}
FENCED = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def blocks(page, language):
    """Each is padded to start on its own line of the page, so that a traceback points there."""
    text = page.read_text(encoding="utf-8")
    return [
        "\n" * text.count("\n", 0, found.start(2)) + found[2] for found in FENCED.finditer(text) if found[1] == language
    ]


def prose(page):
    return FENCED.sub("", page.read_text(encoding="utf-8"))


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def links(page):
    targets = re.findall(r"\]\(([^)\s]+)\)", re.sub(r"`[^`\n]*`", "", prose(page)))
    return [target for target in targets if "://" not in target]


def page_id(page):
    return page.name


@pytest.mark.usefixtures("empty_folder")
@pytest.mark.filterwarnings("error::bayes_panels.ConvergenceWarning")
@pytest.mark.parametrize("is_short", [True, pytest.param(False, marks=pytest.mark.long)], ids=["short", "as written"])
@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=page_id)
def test_python_examples_run(page, is_short, monkeypatch):
    if is_short:
        monkeypatch.setattr(bp.Model.fit, "__kwdefaults__", bp.Model.fit.__kwdefaults__ | SHORT_RUN)
        monkeypatch.setattr("bayes_panels.api.model.WARM_UP", SHORT_RUN["tune"])
        monkeypatch.setattr("bayes_panels.api.model.CHAINS", SHORT_RUN["chains"])
        monkeypatch.setattr(mixing, "HIGHEST_R_HAT", 1.2)
        monkeypatch.setattr(mixing, "LEAST_ESS", 20)
    namespace = {"__name__": "__main__"}
    with mock.patch.dict(NAMED_TERMS), mock.patch.dict(FAMILIES):  # examples register their own
        for block in blocks(page, "python"):
            exec(compile(block, str(page), "exec"), namespace)
    for command in (cell.source for cell in read_cells(page) if cell.language == "sh" and cell.runs):
        assert main(shlex.split(command.partition("|")[0])[1:]) == 0


@pytest.mark.usefixtures("empty_folder")
def test_the_readme_command_forecasts_the_boat_race(capsys):
    program, *arguments = shlex.split(blocks(README, "sh")[0].split("&&")[-1])
    assert program == ".venv/bin/bayes-panels"
    assert main([*arguments, "--seed", "1"]) == 0

    _, posterior, mle, cross_check, forecast = capsys.readouterr().out.strip().split("\n\n")
    assert posterior.startswith("Posterior")
    assert mle.startswith("Maximum likelihood (exact)")
    assert cross_check.startswith("Cross-check")
    chances = [float(line.split()[1]) for line in forecast.splitlines()[3:]]
    assert len(chances) == 3
    assert all(0 < chance < 1 for chance in chances)


@pytest.mark.usefixtures("empty_folder")
@pytest.mark.parametrize("line", blocks(ROOT / "docs" / "command.md", "sh")[0].strip().splitlines())
def test_the_examples_of_the_command_run(line):
    assert main(shlex.split(line)[1:]) == 0


def test_the_readme_shows_what_the_front_page_printed_for_the_same_command():
    front = next(cell for cell in read_cells(DOCS / "index.md") if cell.output)
    assert front.output in README.read_text(encoding="utf-8")
    assert front.source.strip().removesuffix(" --seed 1") in blocks(README, "sh")[0]


def test_ci_runs_the_readme_test_command():
    assert blocks(README, "sh")[1].strip() in (ROOT / ".ci" / "run").read_text().splitlines()


@pytest.mark.parametrize("page", PAGES, ids=page_id)
def test_relative_links_resolve(page):
    broken = []
    for link in links(page):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        if not target.exists() or (anchor and target.suffix == ".md" and anchor not in anchors(target)):
            broken.append(link)
    assert not broken


def test_the_readme_lists_every_page():
    assert {page.relative_to(ROOT).as_posix() for page in PAGES[1:]} <= set(links(README))


@pytest.mark.parametrize("command", EXAMPLES)
def test_each_commands_help_has_an_example_that_parses(command, capsys):
    with pytest.raises(SystemExit):
        build_parser().parse_args([command, "--help"])
    example = re.search(r"example:\n  bayes-panels (.*?)\n\n", capsys.readouterr().out, re.DOTALL)[1]
    assert build_parser().parse_args(shlex.split(example.replace("\\\n", ""))).command == command
