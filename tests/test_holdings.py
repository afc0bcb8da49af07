"""A random panel gives one answer however it is held and saved. validation/holdings.py runs many more."""

import pytest

from validation import holdings


@pytest.mark.parametrize("number", range(14))
def test_a_panel_gives_one_answer_in_any_form(number):
    found = holdings.judge(number)
    assert (found["verdict"], found["messages"]) == ("same", []), found


def test_a_form_that_changes_the_table_is_caught(monkeypatch):
    monkeypatch.setattr(holdings, "hold", lambda rows, *_: (rows.assign(y=rows.y + 1), {}, []))
    assert holdings.judge(0)["verdict"] == "DIFFERENT"
