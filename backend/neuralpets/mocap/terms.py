"""The keypoint, marker, silhouette and prior terms of each frame's pose (Artemis, Eq. 12 to 14).

Lengths here are in the body's unit, which is `unit` long in the calibration's.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ..body.joint_limits import angle_spreads, limit_terms
from ..body.model import BodyModel, SkinnedPoints
from ..body.normal_equations import NormalEquations
from ..body.posing import JOINT_ANGLES, PosedBody
from ..body.silhouette import MaskContour, SilhouetteRenderer
from .adapted_prior import AdaptedPrior
from .prior import PosePrior
from .tracks import Tracks

_TRIANGULATION_SIGMA = 0.015
_CAUCHY_SCALE = 3.0  # in standard deviations
_PRIOR_WEIGHT = 0.3  # neighbouring frames repeat each other, and real animals stray from the prior's clips
_SILHOUETTE_WEIGHT = 40 / 0.02**2
_MARKER_SIGMA = 0.001


@dataclass(frozen=True, eq=False)
class Observations:
    """The measurements of a range of frames."""

    tracks: Tracks
    points: np.ndarray  # (T, K, 3) triangulated
    noise: float  # pixels
    unit: float
    contours: Sequence[dict[int, MaskContour]] = ()
    markers: np.ndarray = field(default_factory=lambda: np.empty((0, 0, 3)))  # (T, M, 3)

    @property
    def well_tracked(self) -> np.ndarray:
        """(T,) bool: the frames with nearly as many keypoints as the best have."""
        counts = np.isfinite(self.points[..., 0]).sum(axis=1)
        return counts >= 0.85 * np.quantile(counts, 0.9)


def _add_point_terms(
    equations: NormalEquations,
    posed: PosedBody,
    points: SkinnedPoints,
    hessians: np.ndarray,
    gradients: np.ndarray,
    rows: slice = slice(None),
) -> None:
    """Each point has a Hessian (T, N, 3, 3) and a gradient (T, N, 3) of its own."""
    jacobian = np.concatenate(
        [posed.pose_jacobian(points), *([posed.shape_jacobian(points)] if points.basis.size else [])], -1
    )
    count, size = len(jacobian), jacobian.shape[-1]
    flat = jacobian.reshape(count, -1, size).swapaxes(1, 2)
    equations.hessian[rows, :size, :size] += flat @ (hessians @ jacobian).reshape(count, -1, size)
    equations.gradient[rows, :size] += (flat @ gradients.reshape(count, -1, 1))[..., 0]


def _cauchy_weights(residuals: np.ndarray, sigma: float | np.ndarray, tolerance: float) -> np.ndarray:
    """Weights; zero for what is missing."""
    return np.nan_to_num(1 / (sigma**2 + np.square(residuals).sum(axis=-1) / tolerance**2))


def add_keypoints(
    equations: NormalEquations,
    posed: PosedBody,
    keypoints: SkinnedPoints,
    observations: Observations,
    robust_scale: float,
) -> None:
    """Reprojection, and the triangulated points. A `robust_scale` above 1 widens the Cauchy loss."""
    positions, tracks, tolerance = (
        posed.positions(keypoints),
        observations.tracks,
        _CAUCHY_SCALE * robust_scale,
    )
    residuals = positions - observations.points
    weights = _cauchy_weights(residuals, _TRIANGULATION_SIGMA, tolerance)
    hessians, gradients = weights[..., None, None] * np.eye(3), weights[..., None] * np.nan_to_num(residuals)
    for camera, pixels, confidence in zip(tracks.cameras, tracks.pixels, tracks.confidence, strict=True):
        world = positions * observations.unit
        seen, jacobian = camera.project(world), camera.projection_jacobian(world)
        weights = confidence * _cauchy_weights(
            seen - pixels, observations.noise * robust_scale**1.5, _CAUCHY_SCALE
        )
        weighted = (jacobian * (observations.unit * weights)[..., None, None]).swapaxes(-1, -2)
        hessians += weighted @ jacobian * observations.unit
        gradients += (weighted @ np.nan_to_num(seen - pixels)[..., None])[..., 0]
    _add_point_terms(equations, posed, keypoints, hessians, gradients)


def add_markers(
    equations: NormalEquations,
    posed: PosedBody,
    attached: SkinnedPoints,
    deviations: np.ndarray,
    observations: Observations,
) -> None:
    residuals = posed.positions(attached) - observations.markers
    weights = _cauchy_weights(residuals, _MARKER_SIGMA + 0.5 * deviations, _CAUCHY_SCALE)
    _add_point_terms(
        equations,
        posed,
        attached,
        weights[..., None, None] * np.eye(3),
        weights[..., None] * np.nan_to_num(residuals),
    )


def add_silhouettes(
    equations: NormalEquations,
    body: BodyModel,
    renderer: SilhouetteRenderer,
    shape: np.ndarray,
    poses: np.ndarray,
    observations: Observations,
) -> None:
    for frame, contours in enumerate(observations.contours):
        if not contours:
            continue
        posed = PosedBody(body, shape, poses[[frame]])
        world, vertices, directions, gaps, weights = (
            posed.positions(body.vertices)[0] * observations.unit,
            [],
            [],
            [],
            [],
        )
        for view, contour in contours.items():
            camera = observations.tracks.cameras[view]
            pixels = camera.project(world)
            if np.isfinite(pixels).all():
                matches = contour.match(renderer, pixels, 0.03, 40)
                vertices.append(matches.vertices[:, 0])
                jacobian = camera.projection_jacobian(world[vertices[-1]])
                directions.append(np.einsum("np,npc->nc", matches.normals, jacobian) * observations.unit)
                gaps.append(matches.residuals)
                weights.append(_SILHOUETTE_WEIGHT / contour.size**2 * matches.weights)
        if vertices:
            direction, gap, weight = (np.concatenate(part)[None] for part in (directions, gaps, weights))
            hessians, gradients = (
                weight[..., None, None] * direction[..., None] * direction[..., None, :],
                (weight * gap)[..., None] * direction,
            )
            _add_point_terms(
                equations,
                posed,
                body.vertices[np.concatenate(vertices)],
                hessians,
                gradients,
                slice(frame, frame + 1),
            )


def add_pose_prior(
    equations: NormalEquations,
    body: BodyModel,
    poses: np.ndarray,
    prior: PosePrior | AdaptedPrior | None,
    weight: float,
) -> None:
    """Without a `prior`, only the joint limits and a faint pull to rest are left."""
    angles, spreads = poses[:, JOINT_ANGLES], angle_spreads(body.bones)
    equations.add_diagonal(6, *limit_terms(body.bones, angles))
    equations.add_diagonal(6, np.full(len(spreads), 0.05 * weight), 0.05 * weight * angles)
    if prior:
        errors, jacobian = prior.residuals(angles / spreads)
        weights = np.full(errors.shape, _PRIOR_WEIGHT * weight)
        equations.add(np.pad(jacobian / spreads, ((0, 0), (0, 0), (6, 0))), errors, weights)
