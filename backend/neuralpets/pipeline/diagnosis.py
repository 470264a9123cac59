"""Says whether a pet's picture is far from Cycles', and names the likely cause."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage, spatial

from neuralpets_core.animal import SkinPart
from neuralpets_core.camera import Camera
from neuralpets_core.lighting import LUMINANCE

from ..io.images import display_straight, over

_MIN_COVERAGE = 0.005  # of the frame; a framed animal covers about a tenth
_HAZE = 0.01  # alpha that every pixel has
_MIN_OVERLAP = 0.75
_MIN_PSNR = 17.0  # on the animal, after blurring
_BLUR = 1 / 96  # of the frame's side; it removes Cycles' noise and leaves the animal's parts
_NOTICEABLE_RATIO = 1.4  # of brightness
_FAR = 2.0  # sizes of the largest part


@dataclass(frozen=True, eq=False)
class ComparedView:
    reference: np.ndarray  # (H, W, 4), linear and premultiplied
    rendered: np.ndarray
    camera: Camera
    vertices: np.ndarray | None  # of the posed skin


def diagnose(views: Sequence[ComparedView], parts: Sequence[SkinPart]) -> str:
    """What is wrong and what to check, or "" if the pictures agree."""
    coverage = max(float(view.reference[..., 3].mean()) for view in views)
    if coverage < _MIN_COVERAGE:
        return f"the animal fills only {coverage:.1%} of the picture. {_far_part_advice(views[0], parts)}"
    blurred = [(_blurred(view.reference), _blurred(view.rendered)) for view in views]
    alphas = [(reference[..., 3], rendered[..., 3]) for reference, rendered in blurred]
    missing, extra = ([(pair[i] - pair[1 - i]).clip(min=0) for pair in alphas] for i in (0, 1))
    union = sum(float(np.maximum(*pair).sum()) for pair in alphas)
    lacking, surplus = (sum(float(each.sum()) for each in errors) / union for errors in (missing, extra))
    if all(_HAZE < reference.min() < 0.9 for reference, _ in alphas):
        return "Cycles' picture has a haze all over. Look for fog, or a see-through object around the animal."
    if 1 - lacking - surplus < _MIN_OVERLAP:
        if lacking > surplus:
            return (
                f"the pet lacks {lacking:.0%} of what Cycles shows{_near(views, missing, parts)}. Look for "
                "instances, displacement, or modifiers that differ between viewport and render."
            )
        return (
            f"{surplus:.0%} of the pet is where Cycles shows nothing{_near(views, extra, parts)}. Look for "
            "see-through materials, or modifiers that differ between viewport and render."
        )
    return _colour_fault(views, blurred, parts)


def _blurred(rgba: np.ndarray) -> np.ndarray:
    sigma = max(_BLUR * max(rgba.shape[:2]), 1)
    return ndimage.gaussian_filter(rgba.astype(np.float32).clip(0, 4), (sigma, sigma, 0))


def _colour_fault(
    views: Sequence[ComparedView], blurred: list[tuple[np.ndarray, np.ndarray]], parts: Sequence[SkinPart]
) -> str:
    errors, weights = [], []
    for reference, rendered in blurred:
        weights.append(np.maximum(reference[..., 3], rendered[..., 3]))
        difference = over(display_straight(reference), 0.5) - over(display_straight(rendered), 0.5)
        errors.append(np.square(difference).mean(axis=2) * weights[-1])
    if sum(e.sum() for e in errors) / sum(w.sum() for w in weights) < 10 ** (-_MIN_PSNR / 10):
        return ""
    wanted, drawn = (sum(float((pair[i][..., :3] @ LUMINANCE).sum()) for pair in blurred) for i in (0, 1))
    ratio = (drawn + 1e-9) / (wanted + 1e-9)
    if 1 / _NOTICEABLE_RATIO < ratio < _NOTICEABLE_RATIO:
        return (
            f"the pet has other colours than Cycles{_near(views, errors, parts)}. Look for shader nodes "
            "that a warning has named."
        )
    tone = "brighter" if ratio > 1 else "darker"
    return (
        f"the pet is much {tone} than in Cycles{_near(views, errors, parts)}. "
        "Look for lights, light linking or shader nodes that a warning has named."
    )


def _owners(parts: Sequence[SkinPart]) -> np.ndarray:
    return np.arange(len(parts)).repeat([part.vertex_count for part in parts])


def _near(views: Sequence[ComparedView], errors: Sequence[np.ndarray], parts: Sequence[SkinPart]) -> str:
    """Names the part whose vertices are nearest to most of the error, in the worst view."""
    view, error = max(zip(views, errors, strict=True), key=lambda pair: pair[1].sum())
    if view.vertices is None:
        return ""
    rows, columns = np.nonzero(error >= error.max() / 4)
    nearest = spatial.KDTree(view.camera.project(view.vertices)[0]).query(np.c_[columns, rows] + 0.5)[1]
    votes = np.bincount(_owners(parts)[nearest], error[rows, columns])
    return f', mostly at "{parts[int(votes.argmax())].name}"'


def _far_part_advice(view: ComparedView, parts: Sequence[SkinPart]) -> str:
    if view.vertices is not None:
        pieces = np.split(view.vertices, np.cumsum([part.vertex_count for part in parts])[:-1])
        body = max(pieces, key=len)
        reaches = [np.linalg.norm(piece - body.mean(axis=0), axis=1).max() for piece in pieces]
        if max(reaches) > _FAR * np.ptp(body, axis=0).max():
            name = parts[int(np.argmax(reaches))].name
            return f'"{name}" reaches far from the rest. Clear its parent, or disable it in renders.'
    return "Look for a stray vertex far from the body, or for parts that the camera cannot see."
