"""Tiny photos with four landmarks, and landmark files as other tools write them."""

import json
import re

import numpy as np
from PIL import Image

from neuralpets.photos.folder import read_photos

SIZE = (80, 60)
MASK = np.zeros(SIZE[::-1], bool)
MASK[10:28, 12:38] = True
OUTLINE = [12, 10, 37, 10, 37, 27, 12, 27]
RGB = np.where(MASK[..., None], (200, 100, 40), (30, 90, 160)).astype(np.uint8)


def marks(nose_x=20):
    return {"nose": [nose_x, 20], "chin": [24, 25], "withers": [30, 14], "tail_base": [34, 22]}


def save(path, pixels=RGB, **options):
    path.parent.mkdir(parents=True, exist_ok=True)
    (pixels if isinstance(pixels, Image.Image) else Image.fromarray(pixels)).save(path, **options)


def save_json(path, stored):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps(stored))


def coco(photos, size=SIZE, **fields):
    """`fields` are added to each annotation."""
    dimensions = {"width": size[0], "height": size[1]} if size else {}
    flat = [[value for point in own.values() for value in (*point, 2)] for own in photos.values()]
    return {
        "images": [{"id": n, "file_name": name, **dimensions} for n, name in enumerate(photos)],
        "categories": [{"id": 1, "keypoints": list(marks())}],
        "annotations": [
            {"image_id": n, "category_id": 1, "keypoints": k, **fields} for n, k in enumerate(flat)
        ],
    }


def labelme(photo, points, *more, size=SIZE):
    shapes = [{"label": name, "points": [point], "shape_type": "point"} for name, point in points.items()]
    return {"shapes": [*shapes, *more], "imagePath": photo, "imageWidth": size[0], "imageHeight": size[1]}


def read(folder, warning="", **options):
    """The photos. There must be a warning that matches `warning`, or none at all if it is empty."""
    reports = []
    photos = read_photos(folder, report=reports.append, **options)
    said = "\n".join(report.warning for report in reports)
    assert re.search(warning, said) if warning else not said, said
    return photos
