import doctest
from importlib import import_module
from pathlib import Path

import pytest

import keras_onebit

PACKAGE = Path(keras_onebit.__file__).parent
MODULES = [
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__")
    for path in sorted(PACKAGE.rglob("*.py"))
    if ">>> " in path.read_text(encoding="utf-8")
]


@pytest.mark.parametrize("name", MODULES)
def test_the_examples_in_docstrings_run(name):
    result = doctest.testmod(import_module(name))
    assert result.attempted and not result.failed
