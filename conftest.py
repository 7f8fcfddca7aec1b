"""Runs each example of the package's docstrings in an empty folder, with no screen."""

import os
import sys

import pytest

os.environ["MPLBACKEND"] = "agg"


@pytest.fixture(autouse=True)
def _doctests_run_in_an_empty_folder(request):
    is_doctest = isinstance(request.node, pytest.DoctestItem)
    if is_doctest:
        request.getfixturevalue("monkeypatch").chdir(request.getfixturevalue("tmp_path"))
    yield
    if is_doctest and "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")
