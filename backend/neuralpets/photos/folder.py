"""A folder of photos, each upright and with its landmarks and its mask."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from PIL import ExifTags, Image, ImageOps

from neuralpets_core.body.landmarks import LANDMARKS
from neuralpets_core.errors import PetError
from neuralpets_core.formats.landmarks import is_photo, pictures_in
from neuralpets_core.progress import Progress, Report, ignore_progress

from ..body.names import match_names, read_names
from .annotations import Annotation, find_annotations, read_annotations
from .masks import binary_mask, decode_segmentation, has_alpha, values_at

FEWEST_LANDMARKS, MAX_PHOTOS = 4, 100
_LONGEST_SIDE = 1600
_USUAL_FOCAL = 1.3  # in the picture's longer side


@dataclass(frozen=True, eq=False)
class Photo:
    name: str
    rgb: np.ndarray  # (H, W, 3) uint8
    mask: np.ndarray | None  # (H, W) bool
    landmarks: np.ndarray  # (N,) indices into LANDMARKS
    places: np.ndarray  # (N, 2) pixels
    focal: float  # a first guess, in pixels

    @property
    def size(self) -> tuple[int, int]:
        return self.rgb.shape[1], self.rgb.shape[0]


def open_picture(path: Path) -> Image.Image:
    try:
        with Image.open(path) as picture:
            picture.load()
            return picture
    except (OSError, ValueError, SyntaxError, Image.DecompressionBombError) as error:
        raise PetError(f"Cannot read the picture {path}: {error}. Save it again as JPEG or PNG.") from error


def _parts(name: str) -> list[str]:
    *folders, last = name.replace("\\", "/").lower().split("/")
    return [last.rpartition(".")[0] or last, *folders[::-1]]


def _best(name: str, candidates: Sequence[Path]) -> Path | None:
    """The file of that name, whatever its type, with the most folders in common."""
    wanted, same = _parts(name), [path for path in candidates if path.stem.lower() == _parts(name)[0]]
    return max(same, key=lambda p: sum(map(str.__eq__, _parts(p.as_posix()), wanted)), default=None)


def _mask_file(photo: Path, masks: Sequence[Path]) -> Path | None:
    """`masks/a.png`, `a_mask.png` or `a.jpg.mask.png`, for the photo `a.jpg`."""
    pattern = re.compile(rf"{re.escape(photo.stem)}({re.escape(photo.suffix)})?([-_.][a-z]+)?", re.IGNORECASE)
    return next(
        (p for p in masks if pattern.fullmatch(p.stem) and not p.parent.name.endswith("overlays")), None
    )


def _upright_mask(path: Path, stored: Image.Image, upright: tuple[int, int]) -> Image.Image:
    """A mask that was made from the photo's raw pixels is turned as the photo is."""
    mask = ImageOps.exif_transpose(open_picture(path))

    def fits(size: tuple[int, int]) -> bool:
        return abs(mask.width * size[1] / (mask.height * size[0]) - 1) < 0.02

    if not fits(upright) and fits(stored.size):
        mask.getexif()[ExifTags.Base.Orientation] = stored.getexif()[ExifTags.Base.Orientation]
        mask = ImageOps.exif_transpose(mask)
    if not fits(upright):
        raise PetError(
            f"{path} is {mask.width} x {mask.height}, its photo {upright[0]} x {upright[1]}. Make them match."
        )
    return mask


def _as_rgb(picture: Image.Image, size: tuple[int, int]) -> np.ndarray:
    if picture.mode.startswith("I"):  # 16-bit grey, which `convert` would clip
        picture = Image.fromarray((np.asarray(picture) >> 8).astype(np.uint8))
    return np.array(picture.convert("RGB").resize(size, Image.Resampling.LANCZOS, reducing_gap=2))


def _photo(
    path: Path, name: str, note: Annotation, landmarks: dict[str, str], mask_file: Path | None
) -> Photo:
    stored = open_picture(path)
    picture = ImageOps.exif_transpose(stored)
    shrink = min(_LONGEST_SIDE / max(picture.size), 1)
    size = max(round(picture.width * shrink), 1), max(round(picture.height * shrink), 1)
    source = (
        _upright_mask(mask_file, stored, picture.size)
        if mask_file
        else picture
        if has_alpha(picture)
        else None
    )
    if source is None and note.segmentation:
        try:
            marked = round((*note.heights, picture.height)[0])
            source = decode_segmentation(
                note.segmentation, round(picture.width * marked / picture.height), marked
            )
        except (ValueError, TypeError, KeyError, OverflowError) as error:
            raise PetError(f"The mask of {name} in the landmark file is damaged: {error}.") from error
    marks = {landmarks[key]: place for key, place in note.marks.items() if key in landmarks}
    choices = []
    for height in (*note.heights, picture.height):
        places = np.array(list(marks.values())) * size[1] / height
        mask = binary_mask(source, size, places) if source else None
        within = ((places > -0.05 * max(size)) & (places < 1.05 * np.array(size))).all(axis=1)
        on_animal = within & values_at(mask, places) if mask is not None and mask.mean() < 0.9 else within * 0
        choices.append((within.mean() + np.mean(on_animal) > 1.5, within.mean(), places, mask))
    _, within, places, mask = max(choices, key=lambda choice: choice[:2])
    if within < 0.5:
        raise PetError(f"The landmarks of {name} lie outside it. Give them in pixels of the upright photo.")
    if mask is not None and not 50 < mask.sum() < 0.98 * mask.size:
        raise PetError(
            f"The mask of {name} does not show an animal. Mend it, or remove it to have one cut out."
        )
    lens = stored.getexif().get_ifd(ExifTags.IFD.Exif).get(ExifTags.Base.FocalLengthIn35mmFilm)
    focal = max(size) * (lens / 36 if isinstance(lens, int) and 10 <= lens <= 1200 else _USUAL_FOCAL)
    return Photo(
        name, _as_rgb(picture, size), mask, np.array([LANDMARKS.index(key) for key in marks]), places, focal
    )


def read_photos(
    folder: Path,
    landmark_file: Path | None = None,
    names_file: Path | None = None,
    only: Sequence[str] = (),
    report: Report = ignore_progress,
) -> list[Photo]:
    """`only` names photos to take, with or without their suffix."""
    pictures = pictures_in(folder)
    photos, masks = ([p for p in pictures if is_photo(p, folder) == wanted] for wanted in (True, False))
    if not photos:
        raise PetError(
            f"{folder} holds no photos. JPEG, PNG, TIFF, WebP and BMP are read; export HEIC as JPEG."
        )
    if missing := [name for name in only if not _best(name, photos)]:
        raise PetError(f"{folder} has no photo named {', '.join(missing)}.")
    notes = read_annotations(landmark_file) if landmark_file else find_annotations(folder)
    keypoints = list(dict.fromkeys(key for note in notes for key in note.marks))
    landmarks = match_names(keypoints, read_names(names_file, keypoints))
    if unknown := [key for key in keypoints if key not in landmarks]:
        report(
            Progress("Reading", warning=f"Not used: {', '.join(unknown)}. --names can map them to landmarks.")
        )
    by_path = {_best(note.photo, photos): note for note in notes}
    usable = []
    for path in [_best(name, photos) for name in only] or photos:
        assert path
        if path in by_path and len(by_path[path].marks.keys() & landmarks) >= FEWEST_LANDMARKS:
            usable.append(path)
        else:
            report(
                Progress(
                    "Reading",
                    warning=f"{path.name} has fewer than {FEWEST_LANDMARKS} landmarks, and is left out.",
                )
            )
    if not usable:
        raise PetError(
            f"No photo in {folder} has {FEWEST_LANDMARKS} landmarks. Check the landmark file's names."
        )
    if len(usable) > MAX_PHOTOS:
        raise PetError(
            f"{folder} has {len(usable)} photos, and {MAX_PHOTOS} is the most. Choose some with --photos."
        )
    return [
        _photo(path, path.relative_to(folder).as_posix(), by_path[path], landmarks, _mask_file(path, masks))
        for path in usable
    ]
