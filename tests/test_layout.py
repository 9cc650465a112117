"""Imports point one way, as CONTRIBUTING.md lists the package."""

import ast
from pathlib import Path

import pytest

PACKAGE = Path(__file__).resolve().parents[1] / "keras_onebit"
WITHOUT_TENSORFLOW = ["errors limits arrays pairs native_logs", "files", "signals", "sensors"]
WITHOUT_TENSORFLOW += ["architectures settings", "codec"]
ORDER = [*WITHOUT_TENSORFLOW, "backend ops losses layers", "models solvers", "evaluation"]
ORDER += ["training exporting", "experiments", "cli"]
RANKS = {name: rank for rank, names in enumerate(ORDER) for name in names.split()}
PARTS = sorted(path.stem for path in PACKAGE.iterdir() if path.stem[0] != "_" and path.stem != "py")


def imports(part, top_level_only=False):
    for path in [*PACKAGE.glob(f"{part}.py"), *PACKAGE.glob(f"{part}/**/*.py")]:
        tree = ast.parse(path.read_text(encoding="utf-8"))
        for node in tree.body if top_level_only else ast.walk(tree):
            if isinstance(node, ast.Import):
                yield from ((path, alias.name.split(".")) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                assert not node.level, f"{path} has a relative import"
                yield from ((path, [*node.module.split("."), alias.name]) for alias in node.names)


@pytest.mark.parametrize("part", PARTS)
def test_a_part_imports_only_from_those_before_it(part):
    for path, (package, *inner) in imports(part):
        if package == "keras_onebit":
            assert RANKS[inner[0]] <= RANKS[part], f"{path} imports {inner[0]}"


def test_the_codec_and_all_before_it_load_without_tensorflow():
    for part in " ".join(WITHOUT_TENSORFLOW).split():
        for path, (package, *_) in imports(part, top_level_only=True):
            assert not package.startswith(("tensorflow", "keras")) or package == "keras_onebit", (
                path
            )
