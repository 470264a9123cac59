"""The built zip, as Blender and pip see it."""

import os
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
IN_A_CLEAN_PROFILE = """
import os, subprocess, sys, traceback
import bpy
def check(built):
    tool = os.path.join(os.path.dirname(sys.modules["bl_pkg"].__file__), "cli", "blender_ext.py")
    subprocess.run([sys.executable, tool, "validate", built], check=True)
    bpy.ops.extensions.package_install_files(filepath=built, repo="user_default", enable_on_install=True)
    package = "bl_ext.user_default.neuralpets"
    assert bpy.context.preferences.addons[package].preferences.device == "auto"
    panels = [p for p in bpy.types.Panel.__subclasses__() if p.__module__.startswith(package)]
    assert all(panel.is_registered for panel in panels)
    print(*(panel.bl_label for panel in panels), sep="\\n")
    print(install_command := sys.modules[package + ".link.locate"].install_command())
    assert b"--remove" in subprocess.check_output(f"{install_command} --help", shell=True)
    assert not {"torch", "scipy", "neuralpets", "neuralpets_addon", "neuralpets_core"} & set(sys.modules)
    bpy.ops.preferences.addon_disable(module=package)
    assert not any(panel.is_registered for panel in panels)
try:
    check(sys.argv[1])
except BaseException:
    traceback.print_exc()
    os._exit(1)
sys.stdout.flush()
os._exit(0)
"""


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    command = [sys.executable, ROOT / "scripts" / "build_extension.py", "-o", tmp_path_factory.mktemp("dist")]
    return Path(subprocess.check_output(command, text=True).strip())


def shipped(folder):
    return {
        path.relative_to(folder).as_posix()
        for path in folder.rglob("*")
        if path.is_file() and "__pycache__" not in path.parts and not path.name.startswith(".")
    }


def test_it_carries_every_file_of_the_addon(built):
    assert shipped(ROOT / "blender_addon") <= set(zipfile.ZipFile(built).namelist())


def test_blender_validates_installs_and_enables_it(built, tmp_path):
    (profile := tmp_path / "prö file").mkdir()
    variables = os.environ | {"BLENDER_USER_RESOURCES": str(profile)}
    command = [sys.executable, "-c", IN_A_CLEAN_PROFILE, built]
    result = subprocess.run(command, env=variables, capture_output=True, text=True, timeout=200)
    assert result.returncode == 0 and "Traceback" not in result.stderr, result.stdout + result.stderr
    assert {"Animal", "Convert", "Pet", "Compare", "Final Frames", "Groom"} <= set(result.stdout.splitlines())
    assert f"{profile}/extensions/user_default/neuralpets/install_backend.py" in result.stdout


@pytest.mark.slow
def test_pip_installs_the_backend_that_it_carries(built, tmp_path):
    source = zipfile.ZipFile(built).extract("neuralpets-backend.zip", tmp_path)
    pip = [sys.executable, "-m", "pip", "install", "-q", "--no-deps", "--no-compile"]
    subprocess.run([*pip, "--target", tmp_path / "site", source], check=True)
    folders = {
        "backend/neuralpets": "neuralpets",
        "backend/neuralpets_core": "neuralpets_core",
        "blender_addon": "neuralpets_addon",
        "kernels": "neuralpets_kernels",
    }
    for folder, package in folders.items():
        assert shipped(tmp_path / "site" / package) == shipped(ROOT / folder)
