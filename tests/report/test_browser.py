"""The page in headless Chromium."""

import base64
import os
import shutil
import warnings

import numpy as np
import pandas as pd
import pytest

import bayes_panels as bp
from tests.report.browser import chromium
from tests.storage.examples import invented_posterior

SCRIPT = "</title><script>document.title='ran'</script>"
IMAGE = '"><img id=stray src=missing.png onerror="document.title=\'ran\'">'
LABELS = [SCRIPT, IMAGE, "{{ 7 * 7 }} $\\frac{$ &amp; 東京\x01", "W" * 150]
RESPONSE, UNIT = "<b id=stray>cases</b>", "]]><svg onload=alert(1)>"


@pytest.fixture(scope="module")
def tab(tmp_path_factory):
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if not program:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Chromium is not installed")
    with chromium(program, tmp_path_factory.mktemp("profile")) as opened:
        yield opened


@pytest.fixture(scope="module")
def fit():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({UNIT: np.repeat(LABELS, 20), "t": np.tile(np.arange(20), 4), RESPONSE: rng.poisson(4, 80)})
    formula = f"`{RESPONSE}` ~ C(`{UNIT}`) + ar1(per=`{UNIT}`)"
    return invented_posterior(bp.Model(formula, frame, family="poisson", time="t", unit=UNIT))


@pytest.fixture(scope="module")
def page(fit, tmp_path_factory):
    path = tmp_path_factory.mktemp("page") / "report.html"
    with warnings.catch_warnings(action="error"):
        fit.report(path, title=SCRIPT)
    return path


def test_it_needs_nothing_but_itself(tab, page):
    tab.open(page, 1200)
    requests = {event["request"]["url"] for event in tab.seen("Network.requestWillBeSent")}
    assert {url for url in requests if not url.startswith("data:")} == {page.as_uri()}
    assert tab.seen("Log.entryAdded") == []
    widths = tab.value("[...document.images].map(image => image.naturalWidth)")
    assert len(widths) > 10
    assert all(widths)
    assert tab.value("[...document.links].every(link => document.querySelector(link.getAttribute('href')))")


def test_users_text_stays_text(tab, page):
    tab.open(page, 1200)
    assert tab.value("document.title") == SCRIPT
    assert tab.value("document.querySelectorAll('script, svg, #stray, [onerror], [onload]').length") == 0
    text = tab.value("document.body.textContent")  # with the tables that are folded away
    assert all(label in text for label in (*LABELS, RESPONSE, UNIT))


def test_so_it_does_in_a_notebook(tab, fit, tmp_path):
    shown = "".join(item._repr_html_() for item in (fit.model, fit, fit.forecast(horizon=1, seed=1)))
    (tmp_path / "cells.html").write_text(f"<meta charset=utf-8>{shown}", encoding="utf-8")
    tab.open(tmp_path / "cells.html", 1200)
    assert tab.value("document.querySelectorAll('script, svg, img, #stray').length") == 0
    assert tab.value("[...document.querySelectorAll('table')].map(t => t.innerText.includes('<script>'))") == [True] * 3


@pytest.mark.parametrize("width", [320, 390])
def test_a_phone_needs_no_sideways_scrolling_or_zoom(tab, page, width):
    tab.open(page, width)
    assert tab.value("[innerWidth, document.documentElement.scrollWidth]") == [width, width]
    assert tab.value("Math.min(...[...document.images].map(image => image.width / image.naturalWidth))") > 0.65


def test_print_cuts_nothing_off(tab, page):
    width = round((210 - 2 * 16) / 25.4 * 96)  # A4 inside its margins
    tab.open(page, width, "print")
    edges = tab.value("[...document.querySelectorAll('table, img, p')].map(e => e.getBoundingClientRect().right)")
    assert max(edges) <= width + 1
    assert tab.value("document.querySelector('nav').offsetHeight") == 0
    pdf = base64.b64decode(tab.call("Page.printToPDF")["data"])
    assert 2 <= pdf.count(b"/Type /Page\n") <= 14
