"""A folder of photos, each upright and with its landmarks and its mask."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from PIL import ExifTags

from neuralpets_core.body.landmarks import LANDMARKS
from neuralpets_core.errors import PetError
from neuralpets_core.formats.landmarks import is_mask, is_photo, pictures_in
from neuralpets_core.formats.text import listed
from neuralpets_core.progress import Progress, Report, ignore_progress

from ..body.names import match_names, read_names, unified_spellings
from .annotations import find_annotations, read_annotations
from .formats.record import Annotation
from .image_files import read_image, srgb_pixels
from .pairing import Reference, mask_references, pair
from .placement import place

MIN_LANDMARKS, MAX_PHOTOS = 4, 100
_MAX_SIDE = 1600
_DEFAULT_FOCAL = 1.3  # in units of the picture's longer side


@dataclass(frozen=True, eq=False)
class Photo:
    name: str
    rgb: np.ndarray  # (H, W, 3) uint8, in sRGB
    mask: np.ndarray | None  # (H, W) bool
    landmarks: np.ndarray  # (N,) indices into LANDMARKS
    places: np.ndarray  # (N, 2) pixels
    focal: float  # a first guess, in pixels

    @property
    def size(self) -> tuple[int, int]:
        return self.rgb.shape[1], self.rgb.shape[0]


def _warn(report: Report, text: str, names: Iterable[str]) -> None:
    if listing := listed(names):
        report(Progress("Reading", warning=text.format(listing)))


def _relative(paths: Iterable[Path], folder: Path) -> list[str]:
    return [path.relative_to(folder).as_posix() for path in paths]


def _chosen(photos: list[Path], only: Sequence[str], folder: Path) -> list[Path]:
    matches = [pair(photos, [Reference(name, folder)], folder).photos.get(0, []) for name in only]
    if missing := [name for name, found in zip(only, matches, strict=True) if not found]:
        raise PetError(f"{folder} has no photo named {', '.join(missing)}.")
    for name, found in zip(only, matches, strict=True):
        if len(found) > 1:
            raise PetError(f"{name} may be any of {listed(_relative(found, folder))}. Give its whole name.")
    return list(dict.fromkeys(found[0] for found in matches)) or photos


def _same_marks(first: Annotation, second: Annotation) -> bool:
    return first.marks.keys() == second.marks.keys() and all(
        np.allclose(position, second.marks[name], atol=0.1) for name, position in first.marks.items()
    )


def _paired_annotations(
    photos: list[Path], chosen: list[Path], annotations: list[Annotation], folder: Path, report: Report
) -> dict[Path, Annotation]:
    """A photo's landmarks may be in several files if they agree, and its outline in yet another."""
    pairing = pair(photos, [Reference(each.photo, each.source.parent) for each in annotations], folder)
    paired = {}
    for photo in chosen:
        own = [annotations[index] for index in pairing.references.get(photo, ())]
        marked = [index for index in pairing.references.get(photo, ()) if annotations[index].marks]
        if not marked:
            continue
        first = annotations[marked[0]]
        if len(rivals := pairing.photos[marked[0]]) > 1:
            raise PetError(
                f"{first.photo} in {first.source.name} may be any of {listed(_relative(rivals, folder))}. "
                "Remove the others, or give its whole path there."
            )
        for other in (other for other in own if other.marks and not _same_marks(first, other)):
            raise PetError(
                f"{photo} has two sets of landmarks: {first.photo} in {first.source}, and {other.photo} in "
                f"{other.source}. Remove one, or choose the file with --landmarks."
            )
        outlines = tuple(s for other in own if other.size == first.size for s in other.segmentations)
        paired[photo] = replace(first, segmentations=first.segmentations or outlines)
    if chosen == photos:
        orphans = (
            each.photo for index, each in enumerate(annotations) if each.marks and index not in pairing.photos
        )
        _warn(report, "These have landmarks, but no photo of their own in the folder: {}.", orphans)
    guesses = (f"{p.relative_to(folder)} = {paired[p].photo}" for p in pairing.guessed if p in paired)
    _warn(
        report,
        "These photos and landmarks are paired by file name, though their folders differ: {}.",
        guesses,
    )
    return paired


def _paired_masks(
    photos: list[Path], usable: list[Path], masks: list[Path], folder: Path, report: Report
) -> dict[Path, Path]:
    pairing, paired = pair(photos, mask_references(masks, photos, folder), folder), {}
    for photo in (photo for photo in usable if photo in pairing.references):
        first, *others = (masks[index] for index in pairing.references[photo])
        if any(other.read_bytes() != first.read_bytes() for other in others):
            raise PetError(
                f"{photo} has several masks: {listed(_relative([first, *others], folder))}. Keep one."
            )
        # Photos that differ only in format share a mask.
        rivals = pairing.photos[pairing.references[photo][0]]
        if len({rival.parent for rival in rivals}) > 1:
            raise PetError(
                f"{first} may be the mask of any of {listed(_relative(rivals, folder))}. Put it beside its "
                f"photo, as {photo.stem}_mask{first.suffix}."
            )
        paired[photo] = first
    orphans = _relative((mask for index, mask in enumerate(masks) if index not in pairing.photos), folder)
    _warn(
        report, "These are named like masks, but have no photo of their own, and are not used: {}.", orphans
    )
    guesses = (
        f"{p.relative_to(folder)} = {paired[p].relative_to(folder)}" for p in pairing.guessed if p in paired
    )
    _warn(report, "These photos and masks are paired by file name, though their folders differ: {}.", guesses)
    return paired


def _read_photo(
    path: Path,
    name: str,
    annotation: Annotation,
    landmarks: dict[str, str],
    mask: Path | None,
    report: Report,
) -> Photo:
    image = read_image(path)
    shrink = min(_MAX_SIDE / max(image.pixels.size), 1)
    size = max(round(image.pixels.width * shrink), 1), max(round(image.pixels.height * shrink), 1)
    keypoints = [keypoint for keypoint in annotation.marks if keypoint in landmarks]
    marks = np.array([annotation.marks[keypoint] for keypoint in keypoints], float)
    positions, silhouette = place(image, annotation, marks, read_image(mask) if mask else None, size, report)
    if annotation.unused:
        report(Progress("Reading", warning=f"Not used on {name}: {annotation.unused}."))
    lens = image.exif.get(ExifTags.Base.FocalLengthIn35mmFilm)
    focal = max(size) * (lens / 36 if isinstance(lens, int) and 10 <= lens <= 1200 else _DEFAULT_FOCAL)
    indices = np.array([LANDMARKS.index(landmarks[keypoint]) for keypoint in keypoints])
    return Photo(name, srgb_pixels(image, size, report), silhouette, indices, positions, focal)


def read_photos(
    folder: Path,
    landmark_file: Path | None = None,
    names_file: Path | None = None,
    only: Sequence[str] = (),
    report: Report = ignore_progress,
) -> list[Photo]:
    """`only` names photos to take, with or without their suffix. `landmark_file` may be a folder of them."""
    pictures = pictures_in(folder, report)
    photos = [path for path in pictures if is_photo(path, folder)]
    if not photos:
        raise PetError(f"{folder} holds no photos. JPEG, HEIC, PNG, TIFF, WebP, AVIF and BMP are read.")
    chosen, source = _chosen(photos, only, folder), landmark_file or folder
    annotations = (find_annotations if source.is_dir() else read_annotations)(source, report)
    spellings = unified_spellings([each.marks for each in annotations])
    annotations = [replace(a, marks={spellings[k]: p for k, p in a.marks.items()}) for a in annotations]
    keypoints = list(dict.fromkeys(spellings.values()))
    landmarks = match_names(keypoints, read_names(names_file, keypoints))
    if unknown := ", ".join(keypoint for keypoint in keypoints if keypoint not in landmarks):
        report(Progress("Reading", warning=f"Not used: {unknown}. --names can map them to landmarks."))
    paired = _paired_annotations(photos, chosen, annotations, folder, report)
    usable = []
    for path, name in zip(chosen, _relative(chosen, folder), strict=True):
        if path in paired and len(paired[path].marks.keys() & landmarks) >= MIN_LANDMARKS:
            usable.append(path)
        else:
            warning = f"{name} has fewer than {MIN_LANDMARKS} landmarks, and is left out."
            report(Progress("Reading", warning=warning))
    if not usable:
        raise PetError(
            f"No photo in {folder} has {MIN_LANDMARKS} landmarks. Check the landmark file's names."
        )
    if len(usable) > MAX_PHOTOS:
        raise PetError(
            f"{folder} has {len(usable)} photos, and {MAX_PHOTOS} is the most. Choose some with --photos."
        )
    masks = _paired_masks(photos, usable, [p for p in pictures if is_mask(p, folder)], folder, report)
    return [
        _read_photo(path, name, paired[path], landmarks, masks.get(path), report)
        for path, name in zip(usable, _relative(usable, folder), strict=True)
    ]
