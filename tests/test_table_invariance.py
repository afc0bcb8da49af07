"""A random panel gives one answer however it is held and saved. The study of this name runs many more."""

import pytest

from validation.studies import table_invariance


@pytest.mark.parametrize("number", range(14))
def test_a_panel_gives_one_answer_in_any_form(number):
    found = table_invariance.judge(number)
    assert (found["verdict"], found["messages"]) == ("same", []), found


def test_a_form_that_changes_the_table_is_caught(monkeypatch):
    monkeypatch.setattr(table_invariance, "hold", lambda rows, *_: (rows.assign(y=rows.y + 1), {}, []))
    assert table_invariance.judge(0)["verdict"] == "DIFFERENT"
