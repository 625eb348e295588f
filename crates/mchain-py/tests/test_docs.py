"""The examples of the manual and of the docstrings give what they show."""

import doctest

import pytest

import mchain


@pytest.mark.parametrize("page", ["python.md", "recipes.md"])
def test_the_manual(repository, monkeypatch, page):
    monkeypatch.chdir(repository)
    manual = (repository / "docs" / page).read_text(encoding="utf-8").replace("```", "")
    outcome = doctest.DocTestRunner().run(doctest.DocTestParser().get_doctest(manual, {}, page, None, 0))
    assert outcome.attempted and not outcome.failed


@pytest.mark.parametrize("module", [mchain, mchain._functions])
def test_the_docstrings(module):
    outcome = doctest.testmod(module)
    assert outcome.attempted and not outcome.failed
