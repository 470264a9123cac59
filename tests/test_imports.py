"""Imports run one way: blender_addon -> core <- backend -> kernels."""

import ast
import importlib
import subprocess
import sys
from pathlib import Path

import pytest

from neuralpets_core.released_paths import MOVED

ROOT = Path(__file__).parents[1]
BLENDER = {"addon_utils", "blf", "bmesh", "bpy", "bpy_extras", "gpu", "gpu_extras", "idprop", "mathutils"}


def imported(folder):
    """The top-level packages that each file imports, wherever in the file it does."""
    found = {}
    for path in (ROOT / folder).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import):
                names = [alias.name for alias in node.names]
            else:
                names = [node.module] if isinstance(node, ast.ImportFrom) and not node.level else []
            for name in names:
                found.setdefault(name.partition(".")[0], []).append(path.relative_to(ROOT).as_posix())
    return {name: files for name, files in found.items() if name not in sys.stdlib_module_names}


def test_the_core_needs_numpy_alone():
    assert set(imported("backend/neuralpets_core")) == {"numpy"}


def test_the_addon_needs_blender_and_the_core_alone():
    assert set(imported("blender_addon")) - BLENDER == {"numpy", "neuralpets_core"}


def test_the_backend_imports_neither_the_addon_nor_blender():
    found = imported("backend/neuralpets")
    assert "neuralpets_core" in found
    assert not {name: files for name, files in found.items() if name in {"neuralpets_addon", *BLENDER}}


def test_the_library_loads_neither_at_run_time():
    check = "import sys, neuralpets.api, neuralpets.cli as c; c.build_parser(); print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", check], text=True).split())
    assert "neuralpets_core" in loaded and not {"neuralpets_addon", "bpy"} & loaded


@pytest.mark.parametrize("path", [f"{package}.{old}" for package, moved in MOVED.items() for old in moved])
def test_a_released_path_gives_the_module_that_took_its_place(path):
    module = importlib.import_module(path)
    assert module.__name__ != path and module is sys.modules[module.__name__]


def test_released_imports_work_as_the_manual_wrote_them():
    from neuralpets import api
    from neuralpets.groom import groom
    from neuralpets.shot import Shot
    from neuralpets_addon.interchange.dataset import read_dataset
    from neuralpets_addon.interchange.history import with_past
    from neuralpets_addon.motion.blender.animate import MotionSettings, key_poses, make_animal
    from neuralpets_addon.motion.drive import Wish

    assert Shot is api.Shot and read_dataset is api.read_dataset
    assert all(map(callable, (groom, with_past, MotionSettings, key_poses, make_animal, Wish)))
