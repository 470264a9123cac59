"""COCO's keypoint and instance files."""

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from neuralpets_core.formats.landmarks import Marks

from .record import Annotation, stated_size, visible_marks


def _key(identifier: object) -> str:
    """Some tools write an id as 7, as 7.0 and as "7" in one file."""
    return str(identifier).removesuffix(".0")


def _marks(photo: str, entry: dict[str, Any], names: dict[str, list[str]]) -> Marks:
    flat = entry.get("keypoints") or []
    if not any(flat):
        return {}
    own = names[_key(entry["category_id"])]
    if len(flat) % 3 or len(flat) > 3 * len(own):
        raise ValueError(
            f"{photo} has {len(flat)} numbers for the {len(own)} keypoints that its category names"
        )
    return visible_marks(photo, own, zip(flat[::3], flat[1::3], flat[2::3], strict=True))


def read_coco(stored: dict[str, Any], path: Path) -> Iterator[Annotation]:
    """The animal of a photo is the one with the most keypoints."""
    names = {_key(category["id"]): category.get("keypoints") or [] for category in stored["categories"]}
    images = {_key(image["id"]): image for image in stored["images"]}
    for image in (image for image in stored["images"] if image != images[_key(image["id"])]):
        raise ValueError(f"two images have the id {image['id']}")
    entries = defaultdict[str, list[dict[str, Any]]](list)
    for entry in stored["annotations"]:
        entries[_key(entry["image_id"])].append(entry)
    for key, own in entries.items():
        image = images.get(key, {"file_name": f"the image with id {key}"})
        photo = str(image["file_name"])
        animals = [(_marks(photo, entry, names), entry.get("segmentation")) for entry in own]
        marks, segmentation = max(animals, key=lambda animal: len(animal[0]))
        unmarked = tuple(outline for other, outline in animals if outline and not other)
        count = sum(bool(other) for other, _ in animals)
        yield Annotation(
            photo,
            marks,
            path,
            stated_size(image.get("width"), image.get("height")),
            heights=(float(image["height"]),) if image.get("height") and "width" not in image else (),
            segmentations=(segmentation,) if marks and segmentation else unmarked,
            unused=f"{count - 1} of its {count} animals, which have no more landmarks" * (count > 1),
        )
