"""The package keeps to the layout that CONTRIBUTING.md shows."""

import ast
import json
import re
import subprocess
import sys
from pathlib import Path

import pytest

from keras_onebit.models import FAMILIES

PACKAGE = Path(__file__).resolve().parents[1] / "keras_onebit"
TABLE = "models.__init__"
FOLDERS = sorted(path.parent.name for path in PACKAGE.glob("models/*/__init__.py"))
#: A module has the rank of the longest of these names that it begins with.
WITHOUT_TENSORFLOW = [
    f"errors limits arrays pairs native_logs {TABLE}",
    *("readers", "files", "link", "signals", "sensors", "decoders settings models.family"),
    *("codec", "evaluation"),
]
ORDER = [
    *WITHOUT_TENSORFLOW,
    *("backend ops losses layers", "solvers", "models"),
    *("evaluation.baselines training exporting", "experiments"),
    " ".join(f"models.{folder}" for folder in FOLDERS),
    "cli __init__ __main__",
]
RANKS = {name: rank for rank, names in enumerate(ORDER) for name in names.split()}
MODULES = {
    ".".join(path.relative_to(PACKAGE).with_suffix("").parts): ast.parse(path.read_bytes())
    for path in PACKAGE.rglob("*.py")
}


def rank(module):
    return RANKS[max((name for name in RANKS if f"{module}.".startswith(f"{name}.")), key=len)]


def family_of(module):
    return next((name for name in FOLDERS if f"{module}.".startswith(f"models.{name}.")), None)


def imported(nodes):
    """The modules that these statements name. Ours have no package in front."""
    for node in nodes:
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, "a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def ours(names):
    """The module of each name that lies in the package."""
    for name in names:
        package, *parts = name.split(".")
        while package == "keras_onebit" and parts:
            module = ".".join(parts)
            if found := {module, f"{module}.__init__"} & MODULES.keys():
                yield from found
                break
            parts.pop()


def at_run_time(node):
    """All of its nodes but those that only a type checker sees."""
    yield node
    if not (isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"):
        for child in ast.iter_child_nodes(node):
            yield from at_run_time(child)


def named_in_strings(module):
    """A string may give a module in full, or from the package or the folder on."""
    folder = module.rpartition(".")[0]
    for node in ast.walk(MODULES[module]):
        if isinstance(node, ast.Constant) and isinstance(node.value, str):
            name = node.value.partition(":")[0].removeprefix("keras_onebit").lstrip(".")
            if re.fullmatch(r"[\w.]+", name) and "." in node.value:
                yield from ours([f"keras_onebit.{name}", f"keras_onebit.{folder}.{name}"])


def loaded_by(code, folder):
    script = f"import json, sys\n{code}\nprint(json.dumps(list(sys.modules)))"
    output = subprocess.check_output([sys.executable, "-c", script], cwd=folder, text=True)
    return json.loads(output.splitlines()[-1])


def test_a_module_imports_only_from_those_before_it():
    for module, tree in MODULES.items():
        for other in ours(imported(at_run_time(tree))):
            assert rank(other) <= rank(module), f"{module} imports {other}"


def test_all_up_to_the_evaluation_loads_without_tensorflow():
    for module, tree in MODULES.items():
        if rank(module) < len(WITHOUT_TENSORFLOW):
            libraries = {name.partition(".")[0] for name in imported(tree.body)}
            assert not libraries & {"tensorflow", "keras"}, module


def test_only_the_table_imports_a_family_and_only_the_camera_uses_another():
    uses = {
        (TABLE if module == TABLE else family_of(module) or module, family_of(other))
        for module, tree in MODULES.items()
        for other in (*ours(imported(ast.walk(tree))), *named_in_strings(module))
        if family_of(other) not in (None, family_of(module))
    }
    assert uses == {("camera", "bank"), *((TABLE, folder) for folder in FOLDERS)}


def test_no_shared_code_asks_which_family_it_has():
    questions = [
        r"settings\.block\b",
        r"settings\.encoder (!=|==|in )",
        r"(if|not|and|or) (self\.)?(codec|model)\.varies\b",
        r"form (!=|==) .paper.",
        r"isinstance\([\w.]*(model|codec|family), (?!BaseModel|Description|str)",
    ]
    asking = re.compile("|".join(questions))
    # The first refuses options that a family lacks, and the layers hand the paper's form on.
    for module in MODULES.keys() - {"models.family", "layers.rfpi", "layers.biht"}:
        lines = [] if family_of(module) else ast.unparse(MODULES[module]).splitlines()
        assert not [line for line in lines if asking.search(line)], module


@pytest.mark.parametrize("options", [*({"encoder": name} for name in FAMILIES), {"block": 8}])
def test_a_familys_sensor_codec_and_scores_load_no_tensorflow(options, tmp_path):
    code = f"""
from keras_onebit.settings import resolve
family = resolve("lg_net", **{options}).family
family.codec_class(), family.trial_class()"""
    loaded = loaded_by(code, tmp_path)
    assert any(re.fullmatch(r"keras_onebit\.models\.[\w.]+\.sensor", name) for name in loaded)
    assert not {"tensorflow", "keras"} & set(loaded)


def test_no_command_waits_for_tensorflow_or_a_family_before_it_runs(tmp_path):
    commands = [name for name in MODULES if name.startswith("cli.") and name != "cli.__init__"]
    loaded = loaded_by("\n".join(f"import keras_onebit.{name}" for name in commands), tmp_path)
    assert "tensorflow" not in loaded and not any(map(family_of, ours(loaded)))


@pytest.mark.slow
def test_training_the_papers_model_loads_no_other_family_and_no_reader_of_text(tmp_path):
    words = "train --arch lg_rfpi --length 8 --bits 16 --layers 1 --sparsity 2 --steps 1"
    code = f"from keras_onebit.cli import main\nassert main({words.split()}) == 0"
    loaded = list(ours(loaded_by(code, tmp_path)))
    assert set(map(family_of, loaded)) == {None, "bank"}
    assert not [name for name in loaded if name.startswith("readers.text")]
