"""3D keypoints from the tracks alone, despite wrong detections, swapped legs and bad cameras."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from neuralpets_core.errors import PetError
from neuralpets_core.progress import Progress, Report, ignore_progress

from .swaps import fix_swaps_by_consensus
from .tracks import Tracks

_MAX_PAIRS = 24
_FRAMES_AT_ONCE, _FRAMES_SAMPLED = 400, 120
_INLIER_THRESHOLD = 5.0  # times the noise
_MIN_NOISE = 0.5  # pixels


@dataclass(frozen=True, eq=False)
class Triangulated:
    tracks: Tracks  # without bad cameras, and with swapped legs put right
    points: np.ndarray  # (T, K, 3); NaN where no two cameras agree
    noise: float  # the median error of a detection, in pixels
    dropped: list[str]  # cameras


class _Rays:
    def __init__(self, tracks: Tracks) -> None:
        self.directions = np.array(
            [
                camera.rays(pixels).reshape(-1, 3)
                for camera, pixels in zip(tracks.cameras, tracks.pixels, strict=True)
            ]
        )
        self.confidence = tracks.confidence.reshape(len(self.directions), -1)
        self._origins = np.array([camera.pinhole.position for camera in tracks.cameras])[:, None]
        self._focals = np.array([camera.pinhole.focal[0] for camera in tracks.cameras])[:, None]

    def intersect(self, weights: np.ndarray, cameras: slice | list[int] = slice(None)) -> np.ndarray:
        """The point nearest to the weighted rays."""
        directions, origins = self.directions[cameras], self._origins[cameras]
        weights = weights[cameras] / weights[cameras].sum(axis=0).clip(1e-300)
        weighted = directions * weights[..., None]
        system = (1 + 1e-9) * np.eye(3) - np.einsum("cni,cnj->nij", weighted, directions)
        right_side = (
            origins * weights[..., None] - weighted * (directions * origins).sum(axis=-1, keepdims=True)
        ).sum(axis=0)
        return np.linalg.solve(system, right_side[..., None])[..., 0]

    def reprojection_errors(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Approximate reprojection errors, and the pixels per unit of length at each point."""
        offsets = points - self._origins
        along, square = (
            np.einsum("cni,cni->cn", offsets, self.directions),
            np.einsum("cni,cni->cn", offsets, offsets),
        )
        scale = self._focals / along.clip(1e-9)
        return np.sqrt((square - along**2).clip(0)) * scale, scale


def plain_triangulation(tracks: Tracks) -> np.ndarray:
    """Least squares on every detection, for comparison."""
    rays = _Rays(tracks)
    points = rays.intersect((rays.confidence > 0) * 1.0)
    points[(rays.confidence > 0).sum(axis=0) < 2] = np.nan
    return points.reshape(*tracks.pixels.shape[1:3], 3)


def _robust_triangulation(tracks: Tracks, noise: float) -> np.ndarray:
    """The pair of cameras that most others agree with, then reweighted least squares from there."""
    rays, limit = _Rays(tracks), _INLIER_THRESHOLD * noise
    pairs = np.random.default_rng(0).permutation(list(combinations(range(len(tracks.cameras)), 2)))[
        :_MAX_PAIRS
    ]
    points = rays.intersect(rays.confidence)
    best = (rays.confidence / (1 + (rays.reprojection_errors(points)[0] / limit) ** 2)).sum(axis=0)
    for pair in pairs.tolist():
        trial = rays.intersect(rays.confidence, pair)
        support = (rays.confidence / (1 + (rays.reprojection_errors(trial)[0] / limit) ** 2)).sum(axis=0)
        better = (support > best) & (rays.confidence[pair] > 0).all(axis=0)
        points[better], best[better] = trial[better], support[better]
    for _ in range(3):
        errors_px, scale = rays.reprojection_errors(points)
        points = rays.intersect(rays.confidence * scale**2 / (1 + (errors_px / limit) ** 2) ** 2)
    points[((rays.reprojection_errors(points)[0] < limit) & (rays.confidence > 0)).sum(axis=0) < 2] = np.nan
    return points.reshape(*tracks.pixels.shape[1:3], 3)


def _pair_errors(tracks: Tracks) -> np.ndarray:
    """(C, C): the median disagreement of each two cameras, in pixels. NaN if they share too little."""
    rays = _Rays(tracks.subset(frames=slice(0, None, tracks.pixels.shape[1] // _FRAMES_SAMPLED + 1)))
    errors = np.full((len(tracks.cameras),) * 2, np.nan)
    for first, second in combinations(range(len(errors)), 2):
        both = (rays.confidence[[first, second]] > 0).all(axis=0)
        if both.sum() >= 10:
            errors_px = rays.reprojection_errors(rays.intersect(rays.confidence, [first, second]))[0][
                [first, second]
            ]
            errors[first, second] = errors[second, first] = np.median(errors_px.sum(axis=0)[both])
    if np.isnan(errors).all():
        raise PetError(
            "No two cameras see the same keypoints at once. Lower --min-confidence, or check the tracks."
        )
    return errors


def with_lens_model_chosen(tracks: Tracks) -> Tracks:
    """Where the calibration leaves the lens model open, the one under which the cameras agree best."""
    if all(camera.fisheye is not None for camera in tracks.cameras):
        return tracks
    choices = (
        replace(
            tracks, cameras=[replace(e, fisheye=kind) if e.fisheye is None else e for e in tracks.cameras]
        )
        for kind in (True, False)
    )
    return min(choices, key=lambda choice: np.nanmedian(_pair_errors(choice)))


def triangulate(tracks: Tracks, landmarks: Sequence[str], report: Report = ignore_progress) -> Triangulated:
    """`landmarks` has the landmark of each keypoint."""
    errors = _pair_errors(tracks)
    known = ~np.isnan(errors).all(axis=1)
    # A camera's error is its smallest disagreement with any other.
    own = np.where(np.isnan(errors), np.inf, errors).min(axis=1)
    typical = max(float(np.median(own[known])), _MIN_NOISE)
    if typical > 0.04 * np.median([camera.pinhole.focal[0] for camera in tracks.cameras]):
        raise PetError(
            f"The cameras disagree by {typical:.0f} pixels. Check that the calibration is this take's, that "
            "each track file is paired with its camera, and that the videos start together."
        )
    bad = known & (own > 4 * typical + 2) & (known.sum() > 2)
    dropped = [camera.name for camera, is_bad in zip(tracks.cameras, bad, strict=True) if is_bad]
    for name, error in zip(dropped, own[bad], strict=True):
        warning = f"Camera {name} is {error:.0f} pixels off, and is left out. Check its calibration and sync."
        report(Progress("Triangulating", warning=warning))
    noise = max(float(np.nanmedian(errors[~bad][:, ~bad])), _MIN_NOISE)
    tracks, count, points = tracks.subset(~bad), tracks.pixels.shape[1], []
    for start in range(0, count, _FRAMES_AT_ONCE):
        span = slice(start, start + _FRAMES_AT_ONCE)
        part = fix_swaps_by_consensus(tracks.subset(frames=span), landmarks, noise)
        tracks.pixels[:, span], tracks.confidence[:, span] = part.pixels, part.confidence
        points.append(_robust_triangulation(part, noise))
        report(Progress("Triangulating", min(span.stop, count), count))
    found = np.concatenate(points)
    return Triangulated(
        tracks, found, max(float(np.nanmedian(tracks.reprojection_errors(found))), _MIN_NOISE), dropped
    )


def fill_gaps(points: np.ndarray) -> np.ndarray:
    """With gaps bridged by straight lines. What is never seen stays NaN."""
    flat, frames = points.reshape(len(points), -1).copy(), np.arange(len(points))
    for column in flat.T:
        if (seen := np.isfinite(column)).any():
            column[:] = np.interp(frames, frames[seen], column[seen])
    return flat.reshape(points.shape)


def jitter(points: np.ndarray) -> float:
    """The median size of the third difference in time, which is mostly noise."""
    return float(np.nanmedian(np.linalg.norm(np.diff(points, 3, axis=0), axis=-1)))
