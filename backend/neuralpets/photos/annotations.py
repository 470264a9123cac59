"""Landmarks and masks as other people's files give them."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from neuralpets_core.errors import PetError
from neuralpets_core.formats.landmarks import FILE_NAME, Marks, read_landmarks

from ..io.keypoint_tables import read_keypoint_table
from ..io.tables import read_json

_LEGS = ("front_paw", "wrist", "elbow", "hind_paw", "hock", "knee")
_STANFORD_EXTRA = (
    *(f"{side}_{joint}" for side in ("left", "right") for joint in _LEGS),
    *("tail_base", "tail_tip", "left_ear_base", "right_ear_base", "nose", "chin"),
    *("left_ear_tip", "right_ear_tip", "left_eye", "right_eye", "withers", "throat"),
)
_BADJA = {
    **dict(zip((10, 9, 8, 20, 19, 18), (f"right_{joint}" for joint in _LEGS), strict=True)),
    **dict(zip((14, 13, 12, 24, 23, 22), (f"left_{joint}" for joint in _LEGS), strict=True)),
    **{15: "neck", 25: "tail_base", 28: "tail_middle", 31: "tail_tip", 32: "jaw", 33: "nose"},
    **{35: "right_ear_tip", 36: "left_ear_tip"},
}
_DAVIS_HEIGHTS = (1080, 2160, 1440, 720)
_LEAST_LIKELIHOOD = 0.5


@dataclass(frozen=True, eq=False)
class Annotation:
    photo: str  # a path, perhaps of another machine
    marks: Marks  # under the file's own names
    heights: tuple[float, ...] = ()  # that the photo may have had when it was marked
    segmentation: Any = None  # COCO's polygons or run lengths


def _flagged(names: Any, rows: Any) -> Marks:
    return {name: (float(x), float(y)) for name, (x, y, seen) in zip(names, rows, strict=False) if seen > 0}


def _coco(stored: dict[str, Any]) -> Iterator[Annotation]:
    """The animal of a photo is the one with the most keypoints."""
    names = {category["id"]: category.get("keypoints", ()) for category in stored["categories"]}
    best: dict[Any, tuple[Marks, Any]] = {}
    for entry in stored["annotations"]:
        flat = entry.get("keypoints", [])
        marks = _flagged(names[entry["category_id"]], zip(flat[::3], flat[1::3], flat[2::3], strict=True))
        if len(marks) > len(best.get(entry["image_id"], ({},))[0]):
            best[entry["image_id"]] = marks, entry.get("segmentation") or None
    for image in (image for image in stored["images"] if image["id"] in best):
        marks, segmentation = best[image["id"]]
        yield Annotation(
            image["file_name"], marks, (image["height"],) if "height" in image else (), segmentation
        )


def _entry(entry: dict[str, Any]) -> Annotation:
    if "img_path" in entry:
        size, counts = (entry["img_height"], entry["img_width"]), entry.get("seg")
        marks = _flagged(_STANFORD_EXTRA, entry["joints"])
        return Annotation(entry["img_path"], marks, size[:1], counts and {"size": size, "counts": counts})
    rows = ((*entry["joints"][slot][::-1], entry["visibility"][slot]) for slot in _BADJA)
    heights = _DAVIS_HEIGHTS if "Full-Resolution" in entry["image_path"] else ()
    return Annotation(entry["image_path"], _flagged(_BADJA.values(), rows), heights)


def read_annotations(path: Path) -> list[Annotation]:
    if path.suffix.lower() != ".json":
        table = read_keypoint_table(path)
        return [
            Annotation(label, _flagged(table.names, row - (0, 0, _LEAST_LIKELIHOOD)))
            for label, row in zip(table.labels, table.values, strict=True)
        ]
    stored = read_json(path)
    try:
        if isinstance(stored, list):
            return [_entry(entry) for entry in stored]
        if "annotations" in stored:
            return list(_coco(stored))
    except (KeyError, TypeError, ValueError, IndexError, AttributeError) as error:
        raise PetError(f"{path} is not in BADJA, StanfordExtra or COCO form ({error!r}).") from error
    return [Annotation(photo, marks) for photo, marks in read_landmarks(path).items()]


def find_annotations(folder: Path) -> list[Annotation]:
    """From our own file if the folder has one, and else from the first in a form that is known."""
    if (folder / FILE_NAME).exists():
        return read_annotations(folder / FILE_NAME)
    failures = []
    for pattern in ("*.json", "*.csv", "*.h5", "*/*.json", "*/*.csv", "*/*.h5"):
        for path in sorted(p for p in folder.glob(pattern) if p.name[0] != "."):
            try:
                return read_annotations(path)
            except PetError as error:
                failures.append(str(error))
    raise PetError(
        f"{folder} has no landmarks. Place them in Blender (From Photos > Place Landmarks), or name their "
        f"file with --landmarks. {' '.join(failures[:2])}".strip()
    )
