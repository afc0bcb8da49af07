"""Every public name says what it takes and gives, and has an example that runs."""

import doctest
import inspect
import re
from functools import cached_property

import griffe
import pytest

import bayes_panels as bp
from bayes_panels.api.result import Result
from bayes_panels.many import ManyFits
from notebooks.pages import DOCS

OWNERS = [
    *(getattr(bp, name) for name in bp.__all__ if name != "datasets"),
    *(getattr(bp.datasets, name) for name in bp.datasets.__all__),
    Result,
    ManyFits,
]


def members(owner):
    """A fit's inherited ones are listed under Result, and a forecast's under Forecast."""
    if not inspect.isclass(owner) or issubclass(owner, Exception):
        return []
    inherits = issubclass(owner, Result | bp.Forecast) and owner is not bp.Forecast
    names = vars(owner) if inherits else dir(owner)
    found = [getattr(owner, name) for name in names if not name.startswith("_")]
    return [
        own.fget if isinstance(own, property) else own.func if isinstance(own, cached_property) else own
        for own in found
    ]


def faults(documented, *, is_attribute=False):
    docstring = griffe.Docstring(inspect.getdoc(documented) or "")
    sections = {section.kind.value: section.value for section in griffe.parse_google(docstring, warnings=False)}
    found = [f"no {kind}" for kind in ("text", "examples") if kind not in sections]
    if is_attribute or (inspect.isclass(documented) and documented is not bp.Model):
        return found
    signature = inspect.signature(documented)
    described = {own.name.strip("*") for own in sections.get("parameters", []) if own.description}
    found += sorted(described ^ (signature.parameters.keys() - {"self"}))
    if signature.return_annotation is not None and "returns" not in sections:
        found.append("no returns")
    return found


def name_of(owner):
    return owner.__qualname__


@pytest.mark.parametrize("owner", OWNERS, ids=name_of)
def test_every_argument_and_result_is_described(owner):
    found = {name_of(own): faults(own, is_attribute=getattr(owner, own.__name__) is not own) for own in members(owner)}
    found[name_of(owner)] = faults(owner)
    assert not {name: own for name, own in found.items() if own}


def test_a_missing_description_is_noticed():
    def scaled(value, factor) -> float:
        """Multiply.

        Args:
            value: A number.
        """

    assert faults(scaled) == ["no examples", "factor", "no returns"]


@pytest.mark.usefixtures("empty_folder")
@pytest.mark.parametrize("owner", OWNERS, ids=name_of)
def test_the_examples_print_what_they_show(owner):
    """A method's example goes on from its class's."""
    text = "\n\n".join(inspect.getdoc(own) for own in [owner, *members(owner)])
    for name in re.findall(r'datasets\.load\("(\w+)"\)', text):
        bp.datasets.load(name)  # Inside doctest, the skip for a missing data set would count as a failure.
    examples = doctest.DocTestParser().get_doctest(text, {}, name_of(owner), None, 0)
    result = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(examples)
    assert result.attempted
    assert not result.failed


@pytest.mark.parametrize("owner", OWNERS, ids=name_of)
def test_the_api_page_has_every_public_name(owner):
    listed = [line.rpartition(".")[2] for line in (DOCS / "api.md").read_text().splitlines() if line.startswith(":::")]
    assert owner.__name__ in listed
