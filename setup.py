"""The one compiled part, which is optional. pyproject.toml has all the rest."""

from setuptools import Extension, setup

FOLDER = "keras_onebit/models/sar/core"

setup(
    ext_modules=[
        Extension(
            "keras_onebit.models.sar._compiled",
            sources=[f"{FOLDER}/host.c"],
            depends=[
                f"{FOLDER}/{name}" for name in ("state.h", "core.c", "frame.c", "unguarded.c")
            ],
            py_limited_api=True,
            optional=True,
        )
    ],
    options={"bdist_wheel": {"py_limited_api": "cp311"}},
)
