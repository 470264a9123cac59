"""From a folder of photos to a .blend with a rigged, textured animal."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from PIL import Image
from scipy.spatial.transform import Rotation
from threadpoolctl import threadpool_limits

from neuralpets_core.body.landmarks import LANDMARKS
from neuralpets_core.errors import PetError
from neuralpets_core.formats.files import require_file_name, require_output, require_writable
from neuralpets_core.progress import Progress, Report, ignore_progress
from neuralpets_core.protocol import blender_calls as calls

from ..blender.process import ChildBlender
from ..body.model import ANY_FAMILY, BodyModel, family_of, load_body, save_body
from ..body.shape_space import extended
from ..body.silhouette import SilhouetteRenderer
from ..io.images import write_picture
from .align import Alignment, align, align_one
from .folder import Photo, read_photos
from .masks import cut_out
from .overlay import overlay
from .photo_terms import PhotoTerms
from .refine import refine
from .texture import SYMMETRIES, paint_texture

_POOR_IOU, _POOR_MISS = 0.75, 0.12


@dataclass(frozen=True)
class FitSettings:
    family: str | None = None  # None takes the likeliest
    body: Path | None = None  # a .body file, or SMAL's .pkl
    landmarks: Path | None = None  # None finds them in the folder
    names: Path | None = None  # lines of `keypoint = landmark`
    photos: Sequence[str] = ()  # by name; none for all
    refine: bool = True
    symmetry: str = "average"
    texture_size: int = 1024
    height: float | None = None  # of the withers, in metres; None takes the family's
    extend_body: Path | None = None  # write the body model here, with this animal added

    def __post_init__(self) -> None:
        if self.symmetry not in SYMMETRIES:
            raise PetError(f"There is no symmetry {self.symmetry!r}. Choose from {', '.join(SYMMETRIES)}.")
        if not 64 <= self.texture_size <= 4096:
            raise PetError(f"Cannot make a texture of {self.texture_size} pixels. Choose from 64 to 4096.")
        if self.height is not None and not 0.01 <= self.height <= 20:
            raise PetError(f"An animal is not {self.height} m tall. Give --height from 0.01 to 20.")
        if self.extend_body and self.extend_body.suffix.lower() != ".body":
            raise PetError(f"Cannot write {self.extend_body}: give a name that ends in .body.")


@dataclass(frozen=True)
class PhotoScore:
    photo: str
    iou: float
    landmark_error: float  # the mean, in the root of the mask's area
    worst_landmark: str
    overlay: Path
    fits_badly: bool


@dataclass(frozen=True)
class Fitted:
    output: Path
    family: str
    iou: float
    photos: list[PhotoScore]


def masked(photo: Photo, body: BodyModel, family: str | None) -> Photo:
    """The photo with a mask, cut out from its landmarks if it has none."""
    if photo.mask is not None:
        return photo
    guess = align_one(
        body, PhotoTerms(photo), family_of(body, family or ANY_FAMILY), SilhouetteRenderer(body.triangles)
    )
    mask = cut_out(photo.rgb, guess.silhouette(0), photo.places)
    if not 50 < mask.sum() < mask.size:
        raise PetError(f"The animal in {photo.name} could not be cut out. Give it a mask, or more landmarks.")
    return replace(photo, mask=mask)


def _overlay_paths(photos: Sequence[Photo], folder: Path) -> list[Path]:
    """A photo's name, or its number where that name would be too long or another photo's too."""
    require_writable(folder)
    names = [f"{photo.name.replace('/', '_')}.png" for photo in photos]
    folded = [name.casefold() for name in names]
    paths = [
        folder / (name if folded.count(name.casefold()) == 1 and len(os.fsencode(name)) < 256 else f"{n}.png")
        for n, name in enumerate(names, 1)
    ]
    for path in paths:
        require_file_name(path)
    return paths


def _score(fit: Alignment, photo: int, path: Path) -> PhotoScore:
    terms = fit.terms_by_photo[photo]
    residuals = np.linalg.norm(
        terms.landmark_residuals(fit.body, fit.posed(photo), fit.parameters[[photo]])[0], axis=1
    )
    iou, error = round(fit.iou(photo), 4), round(float(residuals.mean() / terms.size), 4)

    write_picture(path, overlay(fit, photo))
    worst = LANDMARKS[terms.photo.landmarks[residuals.argmax()]]
    return PhotoScore(terms.photo.name, iou, error, worst, path, iou < _POOR_IOU or error > _POOR_MISS)


def _standing(body: BodyModel, metres: float, height: float | None) -> tuple[np.ndarray, float]:
    """`BodyModel.points` in metres, with all four feet on the floor, and the model's unit in metres."""
    paws = (body.vertices.weights[:, body.bones.index(f"{end}Toe.L")] > 0.3 for end in ("Front", "Hind"))
    front, hind = (min(body.vertices.rest[paw], key=lambda vertex: vertex[2]) for paw in paws)
    level = Rotation.from_euler("x", -np.arctan((front[2] - hind[2]) / (front[1] - hind[1])))
    points = level.apply(body.points.rest)
    points[:, 2] -= points[: len(body.vertices), 2].min()
    metres = height / points[LANDMARKS.index("withers") - len(LANDMARKS), 2] if height else metres
    return points * metres, metres


def fit_photos(
    folder: str | os.PathLike[str],
    output: str | os.PathLike[str],
    settings: FitSettings = FitSettings(),
    *,
    blender: Path | None = None,
    report: Report = ignore_progress,
) -> Fitted:
    """Also writes an overlay for each photo, into a folder beside `output`."""
    folder, output, body = Path(folder), Path(output), load_body(settings.body)
    require_output(output, ".blend")
    if settings.extend_body:
        require_output(settings.extend_body, ".body")
    family_of(body, settings.family or ANY_FAMILY)
    photos = read_photos(folder, settings.landmarks, settings.names, settings.photos, report)
    overlays = _overlay_paths(photos, output.with_suffix(".overlays"))
    with (
        ChildBlender(blender, report) as child,
        threadpool_limits(1),
    ):  # threads only slow small matrices down
        terms_by_photo = []
        for done, photo in enumerate(photos, 1):
            terms_by_photo.append(PhotoTerms(masked(photo, body, settings.family)))
            report(Progress("Reading masks", done, len(photos)))
        fit, family = align(body, terms_by_photo, settings.family, report)
        fit = refine(fit, report) if settings.refine else fit.baked()
        report(Progress("Painting the texture"))
        texture = child.scratch / "coat.png"
        Image.fromarray(paint_texture(fit, settings.texture_size, settings.symmetry)).save(texture)
        scores = [_score(fit, photo, path) for photo, path in enumerate(overlays)]
        points, metres = _standing(fit.body, body.families[family].metres, settings.height)
        animal = calls.FittedAnimal(
            body.bones, tuple(body.skeleton.parents), points, body.vertices.weights, body.polygons, body.uv
        )
        child.call(calls.save_animal, animal, texture, output)
    if settings.extend_body:
        save_body(extended(body, fit.body.points.rest, output.stem, metres), settings.extend_body)
    for score in (score for score in scores if score.fits_badly):
        warning = (
            f"{score.photo} fits badly (IoU {score.iou:.2f}; {score.worst_landmark} is farthest off). "
            f"Check its mask and its left and right in {score.overlay}, or leave it out."
        )
        report(Progress("Fitting", warning=warning))
    return Fitted(output, family, round(float(np.mean([score.iou for score in scores])), 4), scores)
