"""The examples in isaclib's docstrings run as tests."""

from pathlib import Path

import numpy as np
import pytest

import isaclib


def pytest_ignore_collect(collection_path: Path, config: pytest.Config) -> bool | None:
    """Look for examples in isaclib alone: importing any other script might run it."""
    path = collection_path
    script = path.suffix == ".py" and not path.name.startswith("test_")
    return True if script and not path.is_relative_to(config.rootpath / "isaclib") else None


@pytest.fixture(autouse=True)
def example_setting(request: pytest.FixtureRequest) -> None:
    """An example finds `isac` and `np` defined, and writes its files to a directory of its own."""
    if isinstance(request.node, pytest.DoctestItem):
        request.getfixturevalue("doctest_namespace").update(isac=isaclib, np=np)
        request.getfixturevalue("monkeypatch").chdir(request.getfixturevalue("tmp_path"))
