"""`python scripts/build_extension.py [-o DIR]` builds the zip that Blender installs. It needs no Blender."""

import argparse
import io
import re
import sys
import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
BUNDLED_BACKEND = "neuralpets-backend.zip"
_SHIPPED = {".py", ".glsl", ".motion", ".body", ".prior", ".safetensors", ".h", ".cuh"}
_BACKEND_FOLDERS = ("backend/neuralpets", "backend/neuralpets_core", "blender_addon", "kernels")
_CORE_IMPORT = re.compile(rb"^( *from )neuralpets_core\b", re.MULTILINE)


def _files(folder: Path) -> Iterator[Path]:
    for path in sorted(folder.rglob("*")):
        if path.suffix in _SHIPPED and not any(part[0] == "." for part in path.relative_to(folder).parts):
            yield path


def _zipped(entries: Mapping[str, bytes]) -> bytes:
    """The same bytes for the same entries, whenever it is built."""
    with io.BytesIO() as packed:
        with zipfile.ZipFile(packed, "w") as archive:
            for name, content in entries.items():
                entry = zipfile.ZipInfo(name)
                entry.external_attr = 0o100644 << 16
                archive.writestr(entry, content, zipfile.ZIP_DEFLATED)
        return packed.getvalue()


def _version(path: Path) -> str:
    found = re.search(r'^version = "(.+)"', path.read_text(encoding="utf-8"), re.MULTILINE | re.IGNORECASE)
    return found[1] if found else ""


def _with_bundled_core(path: Path, addon: Path) -> bytes:
    """An extension may add no top-level package, so it carries the core as its sub-package `core`."""
    dots = b"." * len(path.relative_to(addon).parts)
    return _CORE_IMPORT.sub(rb"\1" + dots + b"core", path.read_bytes())


def build(folder: Path) -> Path:
    """The add-on, its manifest and the core, and the backend's source for pip, so that they always match."""
    manifest, addon = ROOT / "blender_manifest.toml", ROOT / "blender_addon"
    version = _version(manifest)
    for other in ("pyproject.toml", "backend/neuralpets_core/version.py"):
        if version != _version(ROOT / other):
            sys.exit(f"blender_manifest.toml and {other} name different versions. Make them the same.")
    sources = [ROOT / name for name in ("pyproject.toml", "README.md", "LICENSE")]
    sources += [path for name in _BACKEND_FOLDERS for path in _files(ROOT / name)]
    backend = {
        f"neuralpets-{version}/{path.relative_to(ROOT).as_posix()}": path.read_bytes() for path in sources
    }
    entries = {path.name: path.read_bytes() for path in (manifest, ROOT / "LICENSE")}
    entries |= {path.relative_to(addon).as_posix(): _with_bundled_core(path, addon) for path in _files(addon)}
    core = ROOT / "backend" / "neuralpets_core"
    entries |= {f"core/{path.relative_to(core).as_posix()}": path.read_bytes() for path in _files(core)}
    output = folder / f"neuralpets-{version}.zip"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        output.write_bytes(_zipped(entries | {BUNDLED_BACKEND: _zipped(backend)}))
    except OSError as error:
        sys.exit(f"Cannot write {output}: {error.strerror}. Choose another folder with -o.")
    return output


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-o", "--output", type=Path, default=ROOT / "dist", metavar="DIR")
    print(build(parser.parse_args().output))
