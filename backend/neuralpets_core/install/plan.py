"""Which torch and which CUDA packages suit a machine."""

from __future__ import annotations

import os
import platform
import re
import sys
import sysconfig
from collections.abc import Sequence
from dataclasses import dataclass

from ..errors import PetError
from .cards import Card, find_cards

BUILD_VARIABLE = "NEURALPETS_TORCH_BUILD"
BUILD_NAMES = {"cpu": "the processor", "cu126": "CUDA 12", "cu130": "CUDA 13"}
OLDEST_DRIVERS = {"cu126": 528, "cu130": 580}
_ARCHITECTURES = {"cu126": range(50, 100), "cu130": range(75, 1000)}  # that each build of torch has code for
_OLDEST_SYSTEMS = {"linux": (2, 28), "macos": (14, 0)}  # glibc, and macOS itself
# The longest path in 2.13.0's wheel has 167 characters, which overflows Windows' 260 in an ordinary folder.
_TORCH_VERSIONS = {"linux": "2.13.0", "macos": "2.13.0", "windows": "2.14.1"}
_BUILDS_ON_PYPI = {"linux": "cu130", "macos": "cpu", "windows": "cpu"}
_LONGEST_WINDOWS_PATH = 259
_LONGEST_INSTALLED_PATH = len("\\Lib\\site-packages\\") + 121  # in torch 2.14.1
# Everything but bpy, roughly.
DOWNLOAD_MEGABYTES = {
    ("linux", "cpu"): 600,
    ("linux", "cu126"): 4000,
    ("linux", "cu130"): 3100,
    ("macos", "cpu"): 500,
    ("windows", "cpu"): 500,
    ("windows", "cu126"): 3100,
    ("windows", "cu130"): 2500,
}


@dataclass(frozen=True)
class Machine:
    system: str  # linux, macos or windows
    processor: str  # x86_64 or arm64, as this Python sees it
    system_version: tuple[int, ...] = ()  # of glibc or macOS; empty if unknown
    cards: Sequence[Card] = ()


@dataclass(frozen=True)
class Plan:
    system: str
    build: str  # one of BUILD_NAMES
    card: str = ""  # the name of the one that it was chosen for
    warning: str = ""  # why an NVIDIA card goes unused, and the remedy

    @property
    def torch_version(self) -> str:
        return _TORCH_VERSIONS[self.system]

    @property
    def is_on_pypi(self) -> bool:
        """The other builds are on PyTorch's own index."""
        return self.build == _BUILDS_ON_PYPI[self.system]

    @property
    def torch(self) -> str:
        """The requirement. `==` with no build would accept any build that is installed already."""
        return (
            f"torch==={self.torch_version}"
            if self.is_on_pypi
            else f"torch=={self.torch_version}+{self.build}"
        )

    @property
    def extras(self) -> list[str]:
        return {"cpu": [], "cu126": ["cuda12"], "cu130": ["cuda"]}[self.build]

    @property
    def download_megabytes(self) -> int:
        return DOWNLOAD_MEGABYTES[self.system, self.build]

    @property
    def disk_megabytes(self) -> int:
        """The unpacked files, and the downloads that are kept for an update."""
        return (4 if self.build == "cpu" else 3) * self.download_megabytes

    def __str__(self) -> str:
        return f"torch {self.torch_version} for {BUILD_NAMES[self.build]}" + f" ({self.card})" * bool(
            self.card
        )


def this_machine() -> Machine:
    system = {"win32": "windows", "darwin": "macos"}.get(sys.platform, sys.platform)
    # On Windows, platform.machine() names the hardware even when Python is emulated.
    name = sysconfig.get_platform().rpartition("-")[2] if system == "windows" else platform.machine()
    version = platform.mac_ver()[0] or platform.libc_ver()[1]
    if system == "macos" and version == "10.16":  # what a Python built for an old macOS is told
        version = ""
    return Machine(
        system,
        {"amd64": "x86_64", "aarch64": "arm64"}.get(name, name),
        tuple(map(int, [*re.findall(r"\d+", version), "0"][:2])) if version else (),
        () if system == "macos" else find_cards(),
    )


def build_for(card: Card) -> str:
    """The newest build of torch that runs on the card with its driver, or else "cpu"."""
    suited = (b for b, oldest in OLDEST_DRIVERS.items() if card.driver >= oldest and _has_code(b, card))
    return max(suited, default="cpu")


def _has_code(build: str, card: Card) -> bool:
    return not card.architecture or card.architecture in _ARCHITECTURES[build]


def why_unsuited(card: Card) -> str:
    """For a card that no build runs on."""
    drivers = [oldest for build, oldest in OLDEST_DRIVERS.items() if _has_code(build, card)]
    if not drivers:
        return f"The {card.name} is too old for torch, which needs a GeForce GTX 750 or later."
    if not card.driver:
        return f"No NVIDIA driver answers `nvidia-smi`. Install driver {max(drivers)} or later, and restart."
    return (
        f"The {card.name} has driver {card.driver}, and needs {min(drivers)} or later. "
        "Update the NVIDIA driver."
    )


def choose_plan(machine: Machine) -> Plan:
    """Raises PetError where nothing can work."""
    _require_supported(machine)
    if forced := os.environ.get(BUILD_VARIABLE):
        if (machine.system, forced) not in DOWNLOAD_MEGABYTES:
            known = ", ".join(build for system, build in DOWNLOAD_MEGABYTES if system == machine.system)
            raise PetError(f"{BUILD_VARIABLE} is {forced!r}. On this system, choose from: {known}.")
        return Plan(machine.system, forced)
    if not machine.cards:
        return Plan(machine.system, "cpu")
    card = max(machine.cards, key=lambda each: (build_for(each), each.architecture))
    if build_for(card) == "cpu":
        return Plan(machine.system, "cpu", warning=why_unsuited(card))
    return Plan(machine.system, build_for(card), card.name)


def _require_supported(machine: Machine) -> None:
    processors = {"linux": ("x86_64", "arm64"), "macos": ("arm64",), "windows": ("x86_64",)}
    if machine.processor not in processors.get(machine.system, ()):
        raise PetError(
            f"torch is not made for {machine.system} on {machine.processor}. Neural Pets needs 64-bit "
            "Windows on x86, Linux, or a Mac with Apple silicon, and a Blender or Python built for it."
        )
    oldest = _OLDEST_SYSTEMS.get(machine.system, ())
    if machine.system_version and machine.system_version < oldest:
        needed, found = (".".join(map(str, version)) for version in (oldest, machine.system_version))
        name = "glibc" if machine.system == "linux" else "macOS"
        raise PetError(f"torch needs {name} {needed} or later, and this is {found}. Update the system.")


def require_short_path(plan: Plan, environment: str, remedy: str) -> None:
    """Windows refuses long paths unless they have been enabled."""
    room = _LONGEST_WINDOWS_PATH - _LONGEST_INSTALLED_PATH
    if plan.system == "windows" and len(environment) > room and not _has_long_paths():
        raise PetError(
            f"Windows cannot hold torch in {environment}: the path may have {room} characters at most. "
            f"{remedy}"
        )


def _has_long_paths() -> bool:
    if sys.platform == "win32":
        import winreg

        try:
            with winreg.OpenKey(
                winreg.HKEY_LOCAL_MACHINE, r"SYSTEM\CurrentControlSet\Control\FileSystem"
            ) as key:
                return bool(winreg.QueryValueEx(key, "LongPathsEnabled")[0])
        except OSError:
            pass
    return False
