"""The joints of StanfordExtra and BADJA, whose files are lists of photos."""

from pathlib import Path
from typing import Any

from .record import Annotation, stated_size, visible_marks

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


def read_entry(entry: dict[str, Any], path: Path) -> Annotation:
    if "img_path" in entry:
        photo, width, height = str(entry["img_path"]), entry["img_width"], entry["img_height"]
        outlines = ({"size": (height, width), "counts": entry["seg"]},) if entry.get("seg") else ()
        marks = visible_marks(photo, _STANFORD_EXTRA, entry["joints"])
        return Annotation(photo, marks, path, stated_size(width, height), segmentations=outlines)
    photo = str(entry["image_path"])
    rows = ((*entry["joints"][slot][::-1], entry["visibility"][slot]) for slot in _BADJA)
    heights = _DAVIS_HEIGHTS if "Full-Resolution" in photo else ()
    return Annotation(photo, visible_marks(photo, _BADJA.values(), rows), path, heights=heights)
