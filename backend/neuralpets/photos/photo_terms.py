"""One photo's camera, and the terms that its landmarks and its mask add to a fit.

The camera stands at the origin and looks along +Y with Z up. A photo's numbers are the animal's pose,
then the logarithm of the focal length over its first guess.
"""

import numpy as np

from neuralpets_core.body.joints import LANDMARKS

from ..body.limits import limit_terms
from ..body.model import BodyModel, Points
from ..body.normal_equations import Equations
from ..body.posing import Posed
from ..body.silhouette import Caster, Outline, Pulls
from .folder import Photo

_LANDMARK_ERROR = 0.035  # in the root of the animal's area
# People disagree on where these are, and fur hides them.
_VAGUE = ("shoulder", "hip", "knee", "elbow", "neck", "withers", "throat", "back", "pelvis", "jaw", "head")
_SILHOUETTE_WEIGHT = 50 / 0.02**2
_FOCAL_SPREAD = 0.35
_TILT_SPREADS = np.array([0.2, 0.6, 0.6])  # the height of the animal's side axis, and the lean of its up axis


class Sight:
    def __init__(self, photo: Photo) -> None:
        self.photo, self.centre = photo, np.array(photo.size) / 2
        self.outline = None if photo.mask is None else Outline(photo.mask)
        self.size = (
            self.outline.size if self.outline else 0.45 * float(np.hypot(*np.ptp(photo.places, axis=0))) + 1
        )
        vague = [any(word in LANDMARKS[index] for word in _VAGUE) for index in photo.landmarks]
        self._errors = _LANDMARK_ERROR * self.size * np.where(vague, 1.7, 1.0)

    def project(self, points: np.ndarray, numbers: np.ndarray) -> np.ndarray:
        """Pixels (..., N, 2) of points (..., N, 3), for a photo's numbers (..., own)."""
        focal = self.photo.focal * np.exp(numbers[..., -1, None, None])
        return self.centre + focal * points[..., ::2] * (1, -1) / points[..., 1:2].clip(0.05)

    def by_place(self, points: np.ndarray, numbers: np.ndarray) -> np.ndarray:
        """(..., N, 2, 3): the derivative of `project`."""
        depth, slopes = points[..., 1].clip(0.05), np.zeros((*points.shape[:-1], 2, 3))
        slopes[..., 0, 0], slopes[..., 1, 2] = 1, -1
        slopes[..., 1] = points[..., ::2] * (-1, 1) / depth[..., None]
        return slopes * (self.photo.focal * np.exp(numbers[..., -1, None]) / depth)[..., None, None]

    def _slopes(self, posed: Posed, points: Points, numbers: np.ndarray, ways: np.ndarray) -> np.ndarray:
        """(T, N, rows, numbers): how the points' pixels move along `ways` (N, rows, 2)."""
        places = posed.place(points)
        lens, zoom = ways @ self.by_place(places, numbers), self.project(places, numbers) - self.centre
        parts = [lens @ posed.by_pose(points), ways @ zoom[..., None]]
        return np.concatenate(parts + ([lens @ posed.by_shape(points)] if points.basis.size else []), axis=-1)

    def landmark_misses(self, body: BodyModel, posed: Posed, numbers: np.ndarray) -> np.ndarray:
        """(T, N, 2) pixels."""
        return self.project(posed.place(body.landmarks[self.photo.landmarks]), numbers) - self.photo.places

    def landmark_weights(self, misses: np.ndarray, tolerance: float) -> tuple[np.ndarray, np.ndarray]:
        """Cauchy's weights and costs: beyond `tolerance` errors, a landmark counts for less and less."""
        damped = 1 + np.square(misses).sum(axis=-1) / (tolerance * self._errors) ** 2
        return 1 / (damped * self._errors**2), tolerance**2 * np.log(damped)

    def add_landmarks(
        self,
        equations: Equations,
        rows: slice,
        body: BodyModel,
        posed: Posed,
        numbers: np.ndarray,
        tolerance: float,
    ) -> None:
        misses = self.landmark_misses(body, posed, numbers)
        weights, costs = self.landmark_weights(misses, tolerance)
        slopes = self._slopes(posed, body.landmarks[self.photo.landmarks], numbers, np.eye(2))
        flat = len(misses), misses[0].size
        equations.add(slopes.reshape(*flat, -1), misses.reshape(flat), weights.repeat(2, axis=1), rows)
        equations.cost[rows] += costs.sum(axis=1)

    def pulls(
        self, body: BodyModel, caster: Caster, posed: Posed, numbers: np.ndarray, reach: float, most: int
    ) -> Pulls:
        assert self.outline
        return self.outline.pulls(caster, self.project(posed.place(body.vertices), numbers)[0], reach, most)

    def add_silhouette(
        self,
        equations: Equations,
        rows: slice,
        body: BodyModel,
        posed: Posed,
        numbers: np.ndarray,
        pulls: Pulls,
        weight: float,
    ) -> None:
        # The nearer of a point's two vertices moves nearly as the point does.
        nearer = np.where(pulls.shares[:, 0] > 0.5, pulls.vertices[:, 0], pulls.vertices[:, 1])
        slopes = self._slopes(posed, body.vertices[nearer], numbers, pulls.normals[:, None])[:, :, 0]
        weights = weight * _SILHOUETTE_WEIGHT / self.size**2 * pulls.weights
        equations.add(slopes, pulls.gaps[None], weights[None], rows)


def add_priors(
    equations: Equations, body: BodyModel, posed: Posed, numbers: np.ndarray, stiffness: float = 1.0
) -> None:
    """The pose prior, the joint limits, a likely lens, and an animal that is more or less upright."""
    angles = numbers[:, 6:-1]
    equations.add_prior(6, stiffness * body.pose_precision, angles - body.pose_mean)
    equations.add_diagonal(6, *limit_terms(body.bones, angles))
    equations.add_prior(numbers.shape[1] - 1, np.eye(1) / _FOCAL_SPREAD**2, numbers[:, -1:])
    root, slopes = posed.rotations[:, 0], np.zeros((len(numbers), 3, 6))
    slopes[..., 3:] = np.concatenate([posed.axis_by_root(0)[:, 2:], posed.axis_by_root(2)[:, :2]], axis=1)
    tilts = np.column_stack([root[:, 2, 0], root[:, :2, 2]])
    equations.add(slopes, tilts, np.broadcast_to(_TILT_SPREADS**-2, tilts.shape))
    equations.cost += np.square(tilts / _TILT_SPREADS).sum(axis=1) + 10 * (root[:, 2, 2] < 0)
