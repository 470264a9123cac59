"""Resolve the whole installation to wheels alone, for every kind of machine and Python. Nothing is installed.

python scripts/check_wheels.py [--pypi-only]

It uses uv, of the `dev` extra, which reads UV_DEFAULT_INDEX and not pip's settings.
"""

import argparse
import os
import re
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from neuralpets_core.install.cards import Card
from neuralpets_core.install.pip_options import torch_page
from neuralpets_core.install.plan import Machine, Plan, choose_plan
from neuralpets_core.install.pythons import BACKEND_PYTHONS, BPY_PYTHONS

ROOT = Path(__file__).resolve().parents[1]
# The oldest systems that the installer accepts, by uv's names.
TARGETS = {
    Machine("windows", "x86_64"): "x86_64-pc-windows-msvc",
    Machine("linux", "x86_64", (2, 28)): "x86_64-manylinux_2_28",
    Machine("macos", "arm64", (14, 0)): "aarch64-apple-darwin",
}
CARDS = (Card("GeForce RTX 4070", 580, 89), Card("GeForce GTX 1080", 550, 61))
# What PyPI's torch for Linux needs and the builds that it stands in for do not.
_CUDA_13_ONLY = (
    "cuda-toolkit",
    *(f"nvidia-{name}-cu13" for name in ("cudnn", "cusparselt", "nccl", "nvshmem")),
)
_SHOWN = ("torch", "bpy", "cuda-bindings", "nvidia-cuda-nvrtc", "nvidia-cuda-nvrtc-cu12")


@dataclass(frozen=True)
class Case:
    target: str
    python: tuple[int, int]
    plan: Plan
    with_bpy: bool  # as `scripts/run.py` installs it; the add-on's button uses its own Blender


def cases() -> Iterator[Case]:
    for machine, target in TARGETS.items():
        for cards in [()] + [(card,) for card in CARDS if machine.system != "macos"]:
            plan = choose_plan(replace(machine, cards=cards))
            for python in sorted(BACKEND_PYTHONS):
                yield Case(target, python, plan, python in BPY_PYTHONS)


def resolve(case: Case, pypi_only: bool) -> tuple[bool, str]:
    """Whether it resolves, and the main packages' versions or the reason."""
    plan = case.plan
    stands_in = pypi_only and not plan.is_on_pypi
    command = [sys.executable, "-m", "uv", "pip", "compile", "-q", "--no-annotate", "--only-binary=:all:"]
    command += ["--python-version={}.{}".format(*case.python), f"--python-platform={case.target}"]
    command += [f"--extra={extra}" for extra in plan.extras + ["blender"] * case.with_bpy]
    command += [] if pypi_only or plan.is_on_pypi else [f"--find-links={torch_page(plan)}"]
    with tempfile.TemporaryDirectory() as folder:
        excluded = Path(folder, "excluded.txt")
        excluded.write_text("\n".join(_CUDA_13_ONLY) if stands_in and plan.system == "linux" else "")
        # The bindings that PyPI's torch asks for are those of CUDA 13.
        overrides = Path(folder, "overrides.txt")
        overrides.write_text("cuda-bindings>=12.9,<13" if stands_in and plan.build == "cu126" else "")
        finished = subprocess.run(
            [
                *command,
                f"--excludes={excluded}",
                f"--overrides={overrides}",
                str(ROOT / "pyproject.toml"),
                "-",
            ],
            input=f"torch==={plan.torch_version}" if stands_in else plan.torch,
            capture_output=True,
            text=True,
            env=os.environ | {"MACOSX_DEPLOYMENT_TARGET": "14.0"},
        )
    if finished.returncode:
        return False, " ".join(finished.stderr.split())
    pins = dict(re.findall(r"^([\w.-]+)==(\S+)", finished.stdout, re.MULTILINE))
    return True, f"{len(pins)} wheels: " + ", ".join(
        f"{name} {pins[name]}" for name in _SHOWN if name in pins
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument(
        "--pypi-only",
        action="store_true",
        help="let PyPI's torch of the same version stand in for the builds on PyTorch's own index",
    )
    pypi_only, failures = parser.parse_args().pypi_only, 0
    for case in cases():
        resolves, detail = resolve(case, pypi_only)
        failures += not resolves
        verdict = "FAILED" if not resolves else "stand-in" if pypi_only and not case.plan.is_on_pypi else "ok"
        python = "{}.{}".format(*case.python)
        print(f"{verdict:9}{case.plan.system:8}{case.plan.build:6}{python:5} {detail}", flush=True)
    return int(bool(failures))


if __name__ == "__main__":
    sys.exit(main())
