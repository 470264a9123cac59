"""LabelMe's JSON file, one for each photo. Points are landmarks, and polygons outline the animal."""

from collections import defaultdict
from pathlib import Path
from typing import Any

from neuralpets_core.formats.text import listed

from .record import Annotation, stated_size, visible_marks


def read_labelme(stored: dict[str, Any], path: Path) -> Annotation:
    photo = str(stored.get("imagePath") or path.stem)
    points = defaultdict[Any, list[dict[str, Any]]](list)
    polygons, unused = defaultdict[Any, list[list[float]]](list), []
    for shape in stored["shapes"]:
        kind = shape.get("shape_type") or "polygon"
        if kind == "point":
            points[shape.get("group_id")].append(shape)
        elif kind == "polygon":
            flat = [value for point in shape["points"] for value in point]
            polygons[shape["label"], shape.get("group_id")].append(flat)
        else:
            unused.append(f"the {kind} {shape['label']}")
    # Groups are animals if they repeat a label. Some people use them for visibility instead.
    shapes = [shape for group in points.values() for shape in group]
    if len(points) > 1 and len({shape["label"] for shape in shapes}) < len(shapes):
        shapes = max(points.values(), key=len)
        unused.append(f"{len(points) - 1} of its {len(points)} groups, which have no more points")
    rows = ((*point, 1) for (point,) in (shape["points"] for shape in shapes))
    return Annotation(
        photo,
        visible_marks(photo, (str(shape["label"]) for shape in shapes), rows),
        path,
        stated_size(stored.get("imageWidth"), stored.get("imageHeight")),
        is_upright=True,
        segmentations=tuple(polygons.values()),
        unused=listed(unused),
    )
