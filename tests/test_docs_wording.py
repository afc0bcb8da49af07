"""The manual spells out its abbreviations, introduces its tables, and explains every warning."""

import ast
import re
from itertools import pairwise

import pytest

from notebooks.pages import DOCS, ROOT
from tests.test_docs import FENCED, PAGES, page_id

IN_FULL = {
    "AGQ": "adaptive gauss-hermite quadrature",
    "AIC": "akaike",
    "AR": "autoregressi",
    "BLUPs?": "best linear unbiased",
    "CRPS": "ranked probability score",
    "DIC": "deviance information criterion",
    "EM": "expectation-maximisation",
    "ESS": "effective sample size",
    "GLARMA": "generalised linear autoregressive moving average",
    "GLMs?": "generalised linear model",
    "GLMMs?": "generalised linear mixed model",
    "LOO": "leave-one-out",
    "MA": "moving average",
    "MLE?": "maximum.likelihood",
    "NUTS": "no-u-turn",
    "PIT": "probability integral transform",
    "REML": "restricted maximum likelihood",
    "WAIC": "widely applicable",
    "eta": "linear predictor",
}


def paragraphs(page):
    """A fenced block is left as its opening line, and printed output is left out."""
    text = re.sub(r"<!-- (output|printed).*?<!-- end \1 -->", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)
    text = re.sub(r"<!--.*?-->", "", FENCED.sub(r"```\1", text))
    return [" ".join(part.split()) for part in text.split("\n\n") if part.strip()]


@pytest.mark.parametrize("page", [page for page in PAGES if page.stem != "glossary"], ids=page_id)
def test_an_abbreviation_is_spelled_out_where_a_page_first_uses_it(page):
    read, unexplained = "", {}
    for paragraph in (own for own in paragraphs(page) if not own.startswith(("#", "```"))):
        words = re.sub(r"`[^`]*`|\]\([^)]*\)", "", paragraph)
        read += words.lower()
        for short, full in IN_FULL.items():
            if re.search(rf"\b{short}\b", words) and not re.search(full, read):
                unexplained.setdefault(short, paragraph[:60])
    assert not unexplained


@pytest.mark.parametrize("page", PAGES, ids=page_id)
def test_a_sentence_stands_before_each_table_and_equation(page):
    parts = paragraphs(page)
    bare = [
        own[:60]
        for before, own in pairwise(parts)
        if own.startswith(("|", "```text")) and before.startswith(("#", "|", "```python", "```text", "```sh", "!["))
    ]
    assert not bare


def texts_in(tree):
    return [node.value for node in ast.walk(tree) if isinstance(node, ast.Constant) and isinstance(node.value, str)]


def test_the_troubleshooting_page_has_every_warning_and_no_other():
    rows = re.findall(r'^\| (".*?") \|', (DOCS / "troubleshooting.md").read_text(encoding="utf-8"), re.MULTILINE)
    phrases = [phrase for row in rows for phrase in re.findall(r'"(.*?)"', row)]
    trees = [ast.parse(path.read_text(encoding="utf-8")) for path in (ROOT / "bayes_panels").rglob("*.py")]
    source = "\n".join(text for tree in trees for text in texts_in(tree))
    assert not [phrase for phrase in phrases if phrase not in source]

    messages = [
        " ".join(texts_in(node))
        for tree in trees
        for node in ast.walk(tree)
        if isinstance(node, ast.Call) and ast.unparse(node.func) in ("warn", "notes.append", "problems.append")
    ]
    # A short one only joins texts that were made elsewhere.
    worded = [message for message in messages if len(message) > 90]
    assert worded
    assert not [message for message in worded if not any(phrase in message for phrase in phrases)]
