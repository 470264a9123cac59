"""The machine's NVIDIA cards, found without torch or CUDA."""

from __future__ import annotations

import os
import re
import shutil
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from .programs import run_quietly

PCI_DEVICES = Path("/sys/bus/pci/devices")
_NVIDIA_VENDOR, _DISPLAY_CLASS = "0x10de", "0x03"
_WSL_PROGRAMS = "/usr/lib/wsl/lib"


@dataclass(frozen=True)
class Card:
    name: str
    driver: int = 0  # its major version; 0 if no driver answers
    architecture: int = 0  # 75 is compute capability 7.5; 0 if the driver does not say
    uuid: str = ""


def parse_cards(listing: str) -> list[Card]:
    """Lines of `uuid, driver_version[, compute_cap], name`, among whatever else nvidia-smi prints."""
    row = r"^(GPU-[\w-]+), *(\d{1,6})[\d.]*, *(?:(\d{1,3})\.(\d), *|\[[^\]]*\], *)?(.*\S)"
    return [
        Card(name, int(driver), int(major + minor or 0), uuid)
        for uuid, driver, major, minor, name in re.findall(row, listing, re.MULTILINE)
    ]


def find_cards() -> list[Card]:
    if program := shutil.which("nvidia-smi", path=os.environ.get("PATH", "") + os.pathsep + _WSL_PROGRAMS):
        for fields in ("compute_cap,name", "name"):  # old drivers do not know compute_cap
            query = f"--query-gpu=uuid,driver_version,{fields}"
            if cards := parse_cards(run_quietly(program, query, "--format=csv,noheader", seconds=20).stdout):
                return cards
    return [Card("NVIDIA card") for device in PCI_DEVICES.glob("*") if _is_nvidia_display(device)]


def _is_nvidia_display(device: Path) -> bool:
    with suppress(OSError):
        vendor, kind = ((device / name).read_text() for name in ("vendor", "class"))
        return vendor.startswith(_NVIDIA_VENDOR) and kind.startswith(_DISPLAY_CLASS)
    return False
