"""The system libraries that the `bpy` module needs on Linux, even with no screen."""

from __future__ import annotations

import ctypes
import os
import shutil
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

# Library: its package under apt, dnf and pacman. Mesa lets the gpu module draw with no graphics card.
PACKAGES = {
    "libEGL.so.1": ("libegl1", "libglvnd-egl", "libglvnd"),
    "libEGL_mesa.so.0": ("libegl-mesa0 libgl1-mesa-dri", "mesa-libEGL mesa-dri-drivers", "mesa"),
    "libGL.so.1": ("libgl1", "libglvnd-glx", "libglvnd"),
    "libSM.so.6": ("libsm6", "libSM", "libsm"),
    "libX11.so.6": ("libx11-6", "libX11", "libx11"),
    "libXfixes.so.3": ("libxfixes3", "libXfixes", "libxfixes"),
    "libXi.so.6": ("libxi6", "libXi", "libxi"),
    "libXrender.so.1": ("libxrender1", "libXrender", "libxrender"),
    "libXxf86vm.so.1": ("libxxf86vm1", "libXxf86vm", "libxxf86vm"),
    "libxkbcommon.so.0": ("libxkbcommon0", "libxkbcommon", "libxkbcommon"),
}
_INSTALLERS = (
    ("apt-get", "install", "-y", "--no-install-recommends"),
    ("dnf", "install", "-y"),
    ("pacman", "-S", "--needed", "--noconfirm"),
)


def missing_libraries(names: Sequence[str] = tuple(PACKAGES)) -> list[str]:
    missing = []
    for name in names:
        try:
            ctypes.CDLL(name)
        except OSError:
            missing.append(name)
    return missing


def install_command(libraries: Sequence[str]) -> list[str]:
    """What installs `libraries` on this system; empty where its package manager is not a known one."""
    for column, installer in enumerate(_INSTALLERS):
        if shutil.which(installer[0]):
            packages = {package for name in libraries for package in PACKAGES[name][column].split()}
            return [*installer, *sorted(packages)]
    return []


def advice(libraries: Sequence[str]) -> str:
    command = install_command(libraries)
    remedy = f"Install them with: sudo {' '.join(command)}" if command else "Install their packages."
    return f"Blender needs system libraries that are missing: {', '.join(libraries)}. {remedy}"


def _install_as_root(libraries: Sequence[str]) -> None:
    command = install_command(libraries)
    if sys.platform == "win32" or not command or os.geteuid() != 0:
        return
    print(f"Installing system libraries for Blender: {' '.join(command)}", file=sys.stderr, flush=True)
    if command[0] == "apt-get":
        subprocess.call(["apt-get", "update"], stdout=sys.stderr)
    subprocess.call(command, stdout=sys.stderr, env={**os.environ, "DEBIAN_FRONTEND": "noninteractive"})


def provide_bpy_libraries(python: Path) -> bool:
    """Whether bpy loads in `python`. What is missing is installed as root, and named otherwise."""
    if sys.platform == "linux" and missing_libraries():
        _install_as_root(missing_libraries())
        if missing_libraries():
            print(advice(missing_libraries()), file=sys.stderr, flush=True)
            return False
    trial = subprocess.run(
        [str(python), "-I", "-c", "import os, bpy; os._exit(0)"],
        capture_output=True,
        text=True,
        errors="replace",
    )
    if trial.returncode:
        cause = (trial.stderr.strip().splitlines() or [f"exit code {trial.returncode}"])[-1]
        print(f"The bpy module does not load ({cause}). Mend that, or use --blender PATH.", file=sys.stderr)
    return trial.returncode == 0
