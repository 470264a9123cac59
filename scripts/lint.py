"""`python scripts/lint.py [PATHS]` runs ruff on all code and mypy on the source, or on the given paths."""

from __future__ import annotations

import argparse
import os
import re
import subprocess
import sys
from pathlib import Path

from environment import ROOT, Environment

BLENDER_TYPES = "fake-bpy-module-4.5"
# mypy names a package after its folder, so it sees the source through links with the installed names.
INSTALLED_NAMES = {
    "backend/neuralpets": "neuralpets",
    "backend/neuralpets_core": "neuralpets_core",
    "blender_addon": "neuralpets_addon",
}
_MISTYPED = ("bpy-stubs/ops", "bpy-stubs/props", "gpu-stubs/types")
# The stubs make every pointer optional. These are always set wherever the add-on runs.
_ALWAYS_SET = (
    "cycles|display_settings|layout|original|preferences|scene|unit_settings|view_layer|view_settings"
    "|window_manager"
)
_OPTIONAL_POINTER = re.compile(rf"(def (?:{_ALWAYS_SET})\(self\) -> [\w.]+) \| None:")
_STUB_EDITION = 2  # raise it when the corrections change, so that the stubs are installed afresh


def _link_packages(links: Path) -> None:
    links.mkdir(parents=True, exist_ok=True)
    for folder, name in INSTALLED_NAMES.items():
        link = links / name
        if link.resolve() == (ROOT / folder).resolve():
            continue
        link.unlink(missing_ok=True)
        if os.name == "nt":  # a junction, unlike a symbolic link, needs no privilege
            subprocess.run(["cmd", "/c", "mklink", "/J", str(link), str(ROOT / folder)], check=True)
        else:
            link.symlink_to(ROOT / folder)


def _provide_types(environment: Environment, folder: Path) -> None:
    """Install Blender's types in a form that mypy takes from MYPYPATH."""
    if not folder.exists() and not environment.pip_install("-q", "--target", str(folder), BLENDER_TYPES):
        sys.exit(f"{BLENDER_TYPES} could not be installed, for the reason pip gives above.")
    for package in folder.glob("*-stubs"):
        for stub in package.rglob("*.pyi"):
            # The stubs say None wherever Blender's manual gives no return type, and omit constructors.
            text = stub.read_text(encoding="utf-8").replace(") -> None:", ") -> typing.Any:")
            text = _OPTIONAL_POINTER.sub(r"\1:", text)
            if stub.parent.relative_to(folder).as_posix() in _MISTYPED:
                text = "import typing\ndef __getattr__(name: str) -> typing.Any: ...\n"
            stub.write_text(f"# mypy: ignore-errors\n{text}", encoding="utf-8")
        package.rename(package.with_name(package.name.removesuffix("-stubs")))


def typed_sources(paths: list[Path], links: Path) -> list[Path]:
    """The source files among `paths`, as mypy should see them."""
    places = {ROOT / folder: links / name for folder, name in INSTALLED_NAMES.items()}
    places[ROOT / "scripts"] = ROOT / "scripts"
    return [
        place / file.relative_to(folder)
        for folder, place in places.items()
        for file in sorted(folder.rglob("*.py"))
        if any(path == file or path in file.parents for path in paths)
    ]


def _mypy(environment: Environment, paths: list[Path], platform: str) -> int:
    # The types lie outside site-packages, where they cannot shadow the real bpy.
    links = environment.folder / "lint" / "source"
    types = links.with_name(f"{BLENDER_TYPES}-{_STUB_EDITION}")
    sources = typed_sources(paths, links)
    if not sources:
        return 0
    with environment.locked():
        _link_packages(links)
        _provide_types(environment, types)
    checked = subprocess.run(
        [
            str(environment.python),
            "-m",
            "mypy",
            "--follow-imports=silent",
            f"--platform={platform}",
            *map(str, sources),
        ],
        cwd=ROOT,
        env={
            **os.environ,
            "MYPYPATH": os.pathsep.join(
                map(str, (links, types, ROOT / "scripts", ROOT / "scripts" / "benchmarks"))
            ),
        },
        stdout=subprocess.PIPE,
        text=True,
        errors="replace",
    )
    findings = checked.stdout
    for folder, name in INSTALLED_NAMES.items():
        findings = findings.replace(f"{(links / name).relative_to(ROOT)}{os.sep}", f"{Path(folder)}{os.sep}")
    print(findings, end="")
    return checked.returncode


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("paths", nargs="*", type=Path, default=[ROOT], help="files or folders to check")
    parser.add_argument("--platform", default=sys.platform, help="check types as on win32, darwin or linux")
    arguments = parser.parse_args()
    paths = [path.resolve() for path in arguments.paths]
    for path in paths:
        if not path.exists():
            parser.error(f"{path} does not exist")
    environment = Environment()
    if not (environment.has("ruff") and environment.has("mypy")):
        environment.prepare("dev")
    codes = [
        subprocess.call([str(environment.python), "-m", "ruff", *check, *map(str, paths)], cwd=ROOT)
        for check in (["check"], ["format", "--check"])
    ]
    return int(any([*codes, _mypy(environment, paths, arguments.platform)]))


if __name__ == "__main__":
    sys.exit(main())
