"""landmarks.json: the landmarks of each photo in its folder. See docs/reference/file-formats.md."""

import json
import math
import os
import re
from pathlib import Path
from typing import Any

from ..errors import PetError
from ..progress import Progress, Report, ignore_progress
from .files import atomic_write
from .text import listed, parse_json, read_text_with_names

VERSION = 1
FILE_NAME = "landmarks.json"
PHOTO_SUFFIXES = (
    *(".jpg", ".jpeg", ".jpe", ".jfif", ".png", ".tif", ".tiff", ".webp", ".bmp"),
    *(".heic", ".heif", ".hif", ".avif"),
)
# Formats that are not read, and are named in a warning.
OTHER_PICTURE_SUFFIXES = (
    *(".dng", ".raw", ".cr2", ".cr3", ".nef", ".nrw", ".arw", ".raf", ".orf", ".rw2", ".pef", ".srw"),
    *(".psd", ".xcf", ".kra", ".exr", ".hdr", ".jxl", ".jp2", ".gif", ".tga", ".ppm", ".pgm", ".mpo", ".dds"),
)
MASK_WORDS = ("mask", "masks", "segmentation", "segmentations", "seg", "alpha", "matte", "mattes")
_EXAMPLE = '{"photos": {"a.jpg": {"nose": [x, y]}}}'

Marks = dict[str, tuple[float, float]]  # pixels from the top left of the upright photo


def files_in(folder: Path) -> list[Path]:
    """In it and below it, also through links, but not hidden ones."""
    if not folder.is_dir():
        raise PetError(f"{folder} is not a folder. Give the folder that holds the photos.")

    def refuse(error: OSError) -> None:
        raise PetError(f"Cannot read {error.filename}: {error.strerror}. Move it out of {folder}.")

    found, visited = [], set[Path]()
    for parent, folders, files in os.walk(folder, onerror=refuse, followlinks=True):
        visited.add(Path(parent).resolve())
        folders[:] = sorted(n for n in folders if n[0] != "." and Path(parent, n).resolve() not in visited)
        found += [Path(parent, name) for name in files if name[0] != "."]
    return sorted(found)


def pictures_in(folder: Path, report: Report = ignore_progress) -> list[Path]:
    files = files_in(folder)
    pictures = [path for path in files if path.suffix.lower() in PHOTO_SUFFIXES]
    developed = {path.with_suffix("") for path in pictures}
    skipped = [
        p for p in files if p.suffix.lower() in OTHER_PICTURE_SUFFIXES and p.with_suffix("") not in developed
    ]
    if skipped:
        names = listed(path.name for path in skipped)
        warning = f"These formats are not read: {names}. Export them as JPEG or PNG."
        report(Progress("Reading", warning=warning))
    return pictures


def _last_words(path: Path, folder: Path) -> set[str]:
    return {re.split("[-_.]", name.lower())[-1] for name in (*path.relative_to(folder).parts[:-1], path.stem)}


def is_photo(path: Path, folder: Path) -> bool:
    """Not a mask or an overlay, by its name or its folder's."""
    return _last_words(path, folder).isdisjoint((*MASK_WORDS, "overlays"))


def is_mask(path: Path, folder: Path) -> bool:
    return not is_photo(path, folder) and "overlays" not in _last_words(path, folder)


def _point(value: Any) -> tuple[float, float]:
    x, y = map(float, value)
    if isinstance(value, str) or not math.isfinite(x + y):
        raise ValueError("a place is not a finite number")
    return x, y


def _not_landmarks(path: Path, error: Exception) -> PetError:
    return PetError(f"{path} is not a landmark file ({error}). It should read {_EXAMPLE}.")


def read_landmarks(path: Path) -> dict[str, Marks]:
    """By the photo's path from the file's folder."""
    try:
        return parse_landmarks(parse_json(read_text_with_names(path)), path)
    except (ValueError, RecursionError) as error:
        raise _not_landmarks(path, error) from error


def parse_landmarks(stored: Any, path: Path) -> dict[str, Marks]:
    """From the JSON of the file at `path`."""
    try:
        if float(stored.get("version", VERSION)) > VERSION:
            raise PetError(f"{path} was written by a later Neural Pets. Update to read it.")
        return {
            photo: {name: _point(place) for name, place in marks.items() if place is not None}
            for photo, marks in stored["photos"].items()
        }
    except (ValueError, TypeError, KeyError, AttributeError, OverflowError) as error:
        raise _not_landmarks(path, error) from error


def write_landmarks(path: Path, photos: dict[str, Marks]) -> None:
    """A line for each photo."""
    lines = (
        f"  {json.dumps(photo, ensure_ascii=False)}: "
        + json.dumps({name: [round(x, 1), round(y, 1)] for name, (x, y) in marks.items()})
        for photo, marks in photos.items()
    )
    with atomic_write(path) as scratch:
        scratch.write_text(
            f'{{"version": {VERSION}, "photos": {{\n' + ",\n".join(lines) + "\n}}\n",
            "utf-8",
            "backslashreplace",
        )
