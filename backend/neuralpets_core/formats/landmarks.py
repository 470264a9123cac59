"""landmarks.json: the landmarks of each photo in its folder. See docs/reference/file-formats.md."""

import json
import math
from pathlib import Path
from typing import Any

from ..errors import PetError
from .files import atomic_write
from .text import read_text

VERSION = 1
FILE_NAME = "landmarks.json"
PHOTO_SUFFIXES = (".jpg", ".jpeg", ".png", ".tif", ".tiff", ".webp", ".bmp")
_NOT_PHOTOS = (
    "mask",
    "masks",
    "segmentation",
    "segmentations",
    "seg",
    "alpha",
    "matte",
    "mattes",
    "overlays",
)
_EXAMPLE = '{"photos": {"a.jpg": {"nose": [x, y]}}}'

Marks = dict[str, tuple[float, float]]  # pixels from the top left of the upright photo


def pictures_in(folder: Path) -> list[Path]:
    if not folder.is_dir():
        raise PetError(f"{folder} is not a folder. Give the folder that holds the photos.")
    found = (path for path in folder.rglob("*") if path.suffix.lower() in PHOTO_SUFFIXES)
    return sorted(p for p in found if not any(part[0] == "." for part in p.relative_to(folder).parts))


def is_photo(path: Path, folder: Path) -> bool:
    """Not a mask or an overlay, by its name or its folder's."""
    names = [*path.relative_to(folder).parts[:-1], path.stem]
    endings = (name.lower().replace("_", ".").replace("-", ".").rpartition(".")[2] for name in names)
    return not any(ending in _NOT_PHOTOS for ending in endings)


def _point(value: Any) -> tuple[float, float]:
    x, y = map(float, value)
    if not math.isfinite(x + y):
        raise ValueError("a place is not a finite number")
    return x, y


def read_landmarks(path: Path) -> dict[str, Marks]:
    """By the photo's path from the file's folder."""
    try:
        stored = json.loads(read_text(path))
        if float(stored.get("version", VERSION)) > VERSION:
            raise PetError(f"{path} was written by a later Neural Pets. Update to read it.")
        return {
            photo: {name: _point(place) for name, place in marks.items() if place is not None}
            for photo, marks in stored["photos"].items()
        }
    except (ValueError, TypeError, KeyError, AttributeError, RecursionError) as error:
        raise PetError(f"{path} is not a landmark file ({error}). It should read {_EXAMPLE}.") from error


def write_landmarks(path: Path, photos: dict[str, Marks]) -> None:
    """A line for each photo."""
    lines = (
        f"  {json.dumps(photo, ensure_ascii=False)}: "
        + json.dumps({name: [round(x, 1), round(y, 1)] for name, (x, y) in marks.items()})
        for photo, marks in photos.items()
    )
    with atomic_write(path) as scratch:
        scratch.write_text(
            f'{{"version": {VERSION}, "photos": {{\n' + ",\n".join(lines) + "\n}}\n", encoding="utf-8"
        )
