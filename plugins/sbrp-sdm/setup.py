"""Builds the Cython extension. With SBRP_CHECKED=1, every index is checked."""

import os
import sys

from Cython.Build import cythonize
from setuptools import Extension, setup

CHECKED = os.environ.get("SBRP_CHECKED") == "1"
BUILD = "build/checked" if CHECKED else "build/usual"
# Baseline vectors have no 64-bit product, so they would slow the random generator.
FLAGS = [] if sys.platform == "win32" else ["-g0", "-fno-math-errno", "-fno-tree-vectorize"]

setup(
    ext_modules=cythonize(
        Extension("sbrp_sdm._steps", ["src/sbrp_sdm/_steps.pyx"], extra_compile_args=FLAGS),
        build_dir=BUILD,
        compiler_directives={
            "language_level": 3,
            "boundscheck": CHECKED,
            "initializedcheck": CHECKED,
            "wraparound": False,
            "cdivision": True,
        },
    ),
    options={"build": {"build_base": BUILD}},
)
