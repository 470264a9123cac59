"""What a landmark file says of one photo."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from neuralpets_core.formats.landmarks import Marks

Segmentation = list[list[float]] | dict[str, Any]  # COCO's polygons or run lengths


@dataclass(frozen=True, eq=False)
class Annotation:
    photo: str  # a path, perhaps of another machine
    marks: Marks  # under the file's own names
    source: Path  # the landmark file
    size: tuple[float, float] | None = None  # of the photo when it was marked, if the file states it
    heights: tuple[float, ...] = ()  # that it may have had, if the file does not
    is_upright: bool = False  # the tool is known to apply EXIF rotation before it shows a photo
    segmentations: tuple[Segmentation, ...] = ()  # one of which may be the animal's
    unused: str = ""  # what else the file holds on this photo, for a warning


def visible_marks(photo: str, names: Iterable[str], rows: Iterable[Sequence[float]]) -> Marks:
    """From rows of x, y and a visibility that is above zero for a visible point."""
    marks: Marks = {}
    for name, (x, y, visibility) in zip(names, rows, strict=False):
        if not (visibility and float(visibility) > 0):
            continue
        position = float(x), float(y)
        if not all(map(math.isfinite, position)):
            raise ValueError(f"{name} in {photo} is not at a finite position")
        if marks.setdefault(name, position) != position:
            raise ValueError(f"{name} is marked twice in {photo}")
    return marks


def stated_size(width: Any, height: Any) -> tuple[float, float] | None:
    """Tools that do not know the size leave it out, or write 0 or -1."""
    size = float(width or 0), float(height or 0)
    if not all(map(math.isfinite, size)):
        raise ValueError("a photo's size is not finite")
    return size if min(size) > 0 else None
