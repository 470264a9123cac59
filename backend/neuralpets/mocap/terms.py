"""What the cameras, the markers and the priors say about each frame's pose (Artemis, Eq. 12 to 14).

Lengths here are in the body's unit: a point of the calibration's world is `unit` times one of ours.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ..body.limits import limit_terms, usual_bends
from ..body.model import BodyModel, Points
from ..body.normal_equations import Equations
from ..body.posing import Posed
from ..body.silhouette import Caster, Outline
from .prior import PosePrior
from .tracks import Tracks

_TRIANGULATED_ERROR = 0.015
_TOLERANCE = 3.0  # errors, beyond which an observation counts for less and less
_PRIOR_WEIGHT = 0.3  # neighbouring frames repeat each other, and real animals stray from the prior's clips
_SILHOUETTE_WEIGHT = 40 / 0.02**2
_MARKER_ERROR = 0.001


@dataclass(frozen=True, eq=False)
class Evidence:
    """Of a run of frames."""

    tracks: Tracks
    points: np.ndarray  # (T, K, 3) triangulated
    noise: float  # pixels
    unit: float
    outlines: Sequence[dict[int, Outline]] = ()
    markers: np.ndarray = field(default_factory=lambda: np.empty((0, 0, 3)))  # (T, M, 3)


def _add_pulls(
    equations: Equations,
    posed: Posed,
    points: Points,
    stiffness: np.ndarray,
    pull: np.ndarray,
    rows: slice = slice(None),
) -> None:
    """Each point has a Hessian (T, N, 3, 3) and a gradient (T, N, 3) of its own."""
    slopes = np.concatenate(
        [posed.by_pose(points), *([posed.by_shape(points)] if points.basis.size else [])], -1
    )
    count, numbers = len(slopes), slopes.shape[-1]
    flat = slopes.reshape(count, -1, numbers).swapaxes(1, 2)
    equations.hessian[rows, :numbers, :numbers] += flat @ (stiffness @ slopes).reshape(count, -1, numbers)
    equations.gradient[rows, :numbers] += (flat @ pull.reshape(count, -1, 1))[..., 0]


def _cauchy(misses: np.ndarray, error: float | np.ndarray, tolerance: float) -> np.ndarray:
    """Weights; zero for what is missing."""
    return np.nan_to_num(1 / (error**2 + np.square(misses).sum(axis=-1) / tolerance**2))


def add_keypoints(
    equations: Equations, posed: Posed, keypoints: Points, evidence: Evidence, lenience: float
) -> None:
    """Reprojection, and the triangulated points. `lenience` above 1 lets a rough start find its way."""
    places, tracks, tolerance = posed.place(keypoints), evidence.tracks, _TOLERANCE * lenience
    misses = places - evidence.points
    weights = _cauchy(misses, _TRIANGULATED_ERROR, tolerance)
    stiffness, pull = weights[..., None, None] * np.eye(3), weights[..., None] * np.nan_to_num(misses)
    for lens, pixels, confidence in zip(tracks.lenses, tracks.pixels, tracks.confidence, strict=True):
        seen, slopes = lens.project(places * evidence.unit)
        weights = confidence * _cauchy(seen - pixels, evidence.noise * lenience**1.5, _TOLERANCE)
        weighted = (slopes * (evidence.unit * weights)[..., None, None]).swapaxes(-1, -2)
        stiffness += weighted @ slopes * evidence.unit
        pull += (weighted @ np.nan_to_num(seen - pixels)[..., None])[..., 0]
    _add_pulls(equations, posed, keypoints, stiffness, pull)


def add_markers(
    equations: Equations, posed: Posed, attached: Points, wander: np.ndarray, evidence: Evidence
) -> None:
    misses = posed.place(attached) - evidence.markers
    weights = _cauchy(misses, _MARKER_ERROR + 0.5 * wander, _TOLERANCE)
    _add_pulls(
        equations,
        posed,
        attached,
        weights[..., None, None] * np.eye(3),
        weights[..., None] * np.nan_to_num(misses),
    )


def add_silhouettes(
    equations: Equations,
    body: BodyModel,
    caster: Caster,
    shape: np.ndarray,
    poses: np.ndarray,
    evidence: Evidence,
) -> None:
    for frame, outlines in enumerate(evidence.outlines):
        if not outlines:
            continue
        posed = Posed(body, shape, poses[[frame]])
        world, vertices, ways, gaps, weights = posed.place(body.vertices)[0] * evidence.unit, [], [], [], []
        for camera, outline in outlines.items():
            pixels, slopes = evidence.tracks.lenses[camera].project(world)
            if np.isfinite(pixels).all():
                pulls = outline.pulls(caster, pixels, 0.03, 40)
                vertices.append(pulls.vertices[:, 0])
                ways.append(np.einsum("np,npc->nc", pulls.normals, slopes[vertices[-1]]) * evidence.unit)
                gaps.append(pulls.gaps)
                weights.append(_SILHOUETTE_WEIGHT / outline.size**2 * pulls.weights)
        if vertices:
            way, gap, weight = (np.concatenate(part)[None] for part in (ways, gaps, weights))
            stiffness, pull = (
                weight[..., None, None] * way[..., None] * way[..., None, :],
                (weight * gap)[..., None] * way,
            )
            _add_pulls(
                equations,
                posed,
                body.vertices[np.concatenate(vertices)],
                stiffness,
                pull,
                slice(frame, frame + 1),
            )


def add_pose_prior(
    equations: Equations, body: BodyModel, poses: np.ndarray, prior: PosePrior | None, stiffness: float
) -> None:
    """Without a `prior`, only the joint limits and a faint pull to rest are left."""
    angles, bends = poses[:, 6:], usual_bends(body.bones)
    equations.add_diagonal(6, *limit_terms(body.bones, angles))
    equations.add_diagonal(6, np.full(len(bends), 0.05 * stiffness), 0.05 * stiffness * angles)
    if prior:
        errors, slopes = prior.errors(angles / bends)
        weights = np.full(errors.shape, _PRIOR_WEIGHT * stiffness)
        equations.add(np.pad(slopes / bends, ((0, 0), (0, 0), (6, 0))), errors, weights)
