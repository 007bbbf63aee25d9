"""Every import path, name and argument of a release still works.

released_names.json lists each path with its arguments. Those after a * are keyword-only. Add to it
at each release, and never remove a line.
"""

import importlib
import inspect
import json
import subprocess
import sys
from pathlib import Path

import pytest

RELEASED = json.loads(Path(__file__).with_name("released_names.json").read_text("utf-8"))


@pytest.mark.parametrize("path", RELEASED)
def test_a_released_name_imports_and_takes_its_arguments(path):
    module, _, name = path.rpartition(".")
    found = getattr(importlib.import_module(module), name)
    positional, _, keywords = (part.split() for part in RELEASED[path].partition("*"))
    if positional or keywords:
        parameters = inspect.signature(found).parameters
        public = [each for each in parameters if not each.startswith("_")]
        assert public[: len(positional)] == positional
        assert set(keywords) <= set(public)


def test_a_former_module_can_be_the_first_import_of_a_program():
    code = (
        "from gfi.fitting.fit import fit; import gfi.solvers.lowest; "
        "print(fit is gfi.fit, gfi.solvers.lowest.lowest_eigenpairs is gfi.lowest_eigenpairs)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "True True\n"
