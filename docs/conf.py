"""The site. Its source folder is the repository's root, so the pages' links need no change."""

import inspect
import os
import re
import shutil
from pathlib import Path

from sphinx.util.inspect import stringify_signature
from sphinx_gallery.sorting import ExplicitOrder

ROOT = Path(__file__).resolve().parents[1]
GALLERY = "docs/gallery"
EXAMPLES = ["paper", "ecg", "own_recording", "own_decoder", "camera"]
EXAMPLES += ["mimo", "calibration", "photograph", "gps"]
#: The sidebar, with names relative to docs/.
CONTENTS = {
    "Learn": ["install", "how-it-works", "gallery/index", "choosing"],
    "Use": ["sar", "recordings", "pictures", "training", "data", "research", "mimo", "calibration"],
    "Deploy": ["device", "server"],
    "Formats": ["bit-file", "packets"],
    "Results": ["paper", "speed", "scale"],
    "Python": ["api", "layers", "reference/functions", "reference/model", "reference/layers"],
    "Project": ["../CHANGELOG", "../CONTRIBUTING"],
}

os.environ["TQDM_DISABLE"] = "1"  # progress bars would be printed into the gallery's pages

project = html_title = "keras-onebit"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
extensions += ["sphinx_gallery.gen_gallery"]
root_doc = "README"
include_patterns = ["README.md", "CHANGELOG.md", "CONTRIBUTING.md", "docs/**"]
exclude_patterns = [".*", "build", "runs"]

html_theme = "furo"
html_show_copyright = html_copy_source = False
highlight_language = "none"
myst_heading_anchors = 4

default_role = "code"  # docstrings mark code as Markdown does
autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_use_ivar = True
toc_object_entries_show_parents = "hide"

sphinx_gallery_conf = {
    "examples_dirs": str(ROOT / "examples"),
    "gallery_dirs": GALLERY,
    "ignore_pattern": r"firmware",
    "within_subsection_order": ExplicitOrder([*(f"plot_{name}.py" for name in EXAMPLES), "*"]),
    # An unchanged script may still meet a changed package, or another ONEBIT_QUICK.
    "run_stale_examples": True,
    "capture_repr": (),
    "download_all_examples": False,
    "write_computation_times": False,
    "first_notebook_cell": "import sys\n\ndel sys.argv[1:]  # Jupyter's own, and no file of yours",
}


def link_on_site(app, page, target):
    """A script becomes its page in the gallery, and another folder an archive to download."""
    path = (ROOT / page).parent.joinpath(target).resolve()
    if path in (ROOT / "examples", ROOT / "examples/README.rst"):
        return f"/{GALLERY}/index.rst"
    if path.match("examples/plot_*.py"):
        return f"/{GALLERY}/{path.stem}.rst"
    if path.is_dir():
        archive = shutil.make_archive(ROOT / "build" / path.name, "zip", path.parent, path.name)
        return f"/build/{Path(archive).name}"
    return target


def adapt_page(app, page, source):
    """Add what only the site needs, so that the pages stay plain Markdown."""
    source[0] = re.sub(
        r"(?<=\]\()[\w./-]+(?=\))", lambda link: link_on_site(app, page, link[0]), source[0]
    )
    if page == root_doc:
        for caption, names in CONTENTS.items():
            entries = "\n".join(f"docs/{name}" for name in names)
            source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{entries}\n```\n"
    if page.startswith(GALLERY) and os.environ.get("ONEBIT_QUICK") == "1":
        warning = "This page was built with ``ONEBIT_QUICK=1``, so its figures mean nothing."
        source[0] = re.sub(r"(?m)^=+\n", rf"\g<0>\n.. warning:: {warning}\n", source[0], count=1)


def keep_equations(app, what, name, thing, options, lines):
    """An indented block after a docstring's paragraph is an equation, to be shown as it is."""
    text = re.sub(r"(?m)^(\S.*\n\n)(?= )", r"\1::\n\n", "\n".join(lines))
    lines[:] = text.split("\n")


def show_arguments(app, what, name, thing, options, signature, returns):
    """Keras's `__new__` takes anything, and would hide the arguments of a layer's `__init__`."""
    if what == "class" and name.startswith("keras_onebit.layers."):
        own = inspect.signature(thing.__init__)
        own = own.replace(parameters=list(own.parameters.values())[1:])
        return stringify_signature(own, show_annotation=False), None
    return None


def add_index(app, error):
    if error is None and app.builder.format == "html":
        shutil.copy(app.outdir / f"{root_doc}.html", app.outdir / "index.html")


def setup(app):
    app.connect("source-read", adapt_page)
    app.connect("autodoc-process-docstring", keep_equations, priority=100)  # before Napoleon
    app.connect("autodoc-process-signature", show_arguments)
    app.connect("build-finished", add_index)
