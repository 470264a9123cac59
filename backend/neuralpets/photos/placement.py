"""Brings a photo's landmarks and mask into its upright pixels.

Some tools apply a phone's EXIF rotation before they show a photo, and some do not. Which one made the marks
follows from the size that their file states, or else from whether they lie in the photo and on its mask.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from PIL import Image

from neuralpets_core.errors import PetError
from neuralpets_core.photos.orientation import upright_from_stored
from neuralpets_core.progress import Progress, Report

from .formats.record import Annotation
from .image_files import ImageFile, upright
from .masks import binary_mask, border_values, decode_segmentation, has_alpha, values_at

_TIE = 0.2  # between scores, which run from 0 to 2


@dataclass(frozen=True)
class _Frame:
    """The pixels that marks were made on."""

    size: tuple[float, float]
    orientation: int  # that makes them upright


@dataclass(frozen=True, eq=False)
class _Placement:
    frame: _Frame
    positions: np.ndarray
    mask: np.ndarray | None
    inside: float  # the fraction of the landmarks that lie in the photo
    on_mask: float

    @property
    def score(self) -> float:
        return self.inside + self.on_mask


def _orientations(size: tuple[float, float], photo: ImageFile) -> list[int]:
    """Those that give an image of this size the upright photo's aspect ratio, no rotation first."""
    sizes = {1: photo.pixels.size, photo.orientation: photo.stored_size}
    return [
        key for key, (width, height) in sizes.items() if abs(size[0] * height / (size[1] * width) - 1) < 0.02
    ]


def _frames(photo: ImageFile, annotation: Annotation) -> list[_Frame]:
    if annotation.size is None:
        sizes = {1: photo.pixels.size} | (
            {} if annotation.is_upright else {photo.orientation: photo.stored_size}
        )
        return [
            _Frame((width * marked / height, marked), orientation)
            for orientation, (width, height) in sizes.items()
            for marked in (*annotation.heights, height)
        ]
    if not (orientations := _orientations(annotation.size, photo)):
        raise PetError(
            f"{photo.path} is {photo.pixels.width} x {photo.pixels.height}, but "
            f"{annotation.source.name} marks it as {annotation.size[0]:g} x {annotation.size[1]:g}. "
            "Give the photo that was marked."
        )
    return [_Frame(annotation.size, each) for each in orientations[: 1 if annotation.is_upright else 2]]


def _mask_file_images(mask: ImageFile, photo: ImageFile) -> list[Image.Image]:
    if not (orientations := _orientations(mask.pixels.size, photo)):
        raise PetError(
            f"{mask.path} is {mask.pixels.width} x {mask.pixels.height}, its photo "
            f"{photo.pixels.width} x {photo.pixels.height}. Make them match."
        )
    return [upright(mask.pixels, each) for each in orientations[: 1 if mask.orientation > 1 else 2]]


def _outline_images(annotation: Annotation, frame: _Frame, name: str) -> Iterator[Image.Image]:
    width, height = (max(round(side), 1) for side in frame.size)
    for segmentation in annotation.segmentations:
        try:
            image = decode_segmentation(segmentation, width, height)
            if abs(image.width * height / (image.height * width) - 1) > 0.02:
                continue  # it is of another frame
        except (ValueError, TypeError, KeyError, ArithmeticError) as error:
            raise PetError(f"The mask of {name} in the landmark file is damaged: {error}.") from error
        yield upright(image, frame.orientation)


def _placement(
    marks: np.ndarray, frame: _Frame, source: Image.Image | None, size: tuple[int, int]
) -> _Placement:
    positions = upright_from_stored(marks / frame.size, frame.orientation) * size
    inside = ((positions > -0.05 * max(size)) & (positions < 1.05 * np.array(size))).all(axis=1)
    if source is None:
        return _Placement(frame, positions, None, inside.mean(), 0)
    mask = binary_mask(source, size, positions)
    # Landmarks that miss the animal make the background the mask.
    is_background = mask.mean() > 0.9 or border_values(mask).mean() > 0.75
    on_mask = (inside & values_at(mask, positions)).mean() * (not is_background)
    return _Placement(frame, positions, mask, inside.mean(), on_mask)


def place(
    photo: ImageFile,
    annotation: Annotation,
    marks: np.ndarray,
    mask_file: ImageFile | None,
    size: tuple[int, int],
    report: Report,
) -> tuple[np.ndarray, np.ndarray | None]:
    """The `marks` (N, 2) and the mask, in the upright photo resized to `size`."""
    name, placements = photo.path.name, []
    own = _mask_file_images(mask_file, photo) if mask_file else [photo.pixels] * bool(has_alpha(photo.pixels))
    for frame in _frames(photo, annotation):
        sources = own or [*_outline_images(annotation, frame, name)]
        tried = [_placement(marks, frame, source, size) for source in sources]
        placements += sorted(tried, key=lambda each: -each.score)[:1] or [
            _placement(marks, frame, None, size)
        ]
    best, *ties = (each for each in placements if each.score > max(p.score for p in placements) - _TIE)
    if best.inside < 0.5:
        raise PetError(f"The landmarks of {name} lie outside it. Give them in pixels of the upright photo.")
    mask = best.mask
    if not own and annotation.segmentations and (mask is None or not best.on_mask):
        warning = f"No outline in {annotation.source.name} holds the landmarks of {name}, so it is cut out."
        report(Progress("Reading", warning=warning))
        mask = None
    if mask is not None and (not 50 < mask.sum() < 0.98 * mask.size or border_values(mask).mean() > 0.95):
        raise PetError(
            f"The mask of {name} does not show an animal under its landmarks. Mend it, or remove it to have "
            "one cut out."
        )
    if any(other.frame.orientation != best.frame.orientation for other in ties):
        warning = (
            f"{name} is stored rotated, and {annotation.source.name} does not say which way up it was "
            "marked. Its landmarks are taken to be on the upright photo: check its overlay."
        )
        report(Progress("Reading", warning=warning))
    return best.positions, mask
