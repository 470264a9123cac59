"""One photo's camera, and the terms that its landmarks and its mask add to a fit.

The camera is at the origin and looks along +Y with Z up. A photo's parameters are the animal's pose,
then the logarithm of the focal length over its first guess.
"""

import numpy as np

from neuralpets_core.body.landmarks import LANDMARKS
from neuralpets_core.camera import Camera

from ..body.joint_limits import limit_terms
from ..body.model import BodyModel, SkinnedPoints
from ..body.normal_equations import NormalEquations
from ..body.posing import PosedBody
from ..body.silhouette import ContourMatches, MaskContour, SilhouetteRenderer
from .folder import Photo

_LANDMARK_SIGMA = 0.035  # in units of the square root of the mask's area
# People disagree on where these are, and fur hides them.
_VAGUE = ("shoulder", "hip", "knee", "elbow", "neck", "withers", "throat", "back", "pelvis", "jaw", "head")
_SILHOUETTE_WEIGHT = 50 / 0.02**2
_FOCAL_SIGMA = 0.35
_TILT_SIGMAS = np.array([0.2, 0.6, 0.6])  # the height of the animal's side axis, and the lean of its up axis
_WORLD_FROM_CAMERA = np.array([(1.0, 0, 0, 0), (0, 0, 1, 0), (0, -1, 0, 0), (0, 0, 0, 1)])
_NEAREST_POINT = (-np.inf, 0.05, -np.inf)  # keeps the projection finite during early iterations


class PhotoTerms:
    def __init__(self, photo: Photo) -> None:
        self.photo, self.centre = photo, np.array(photo.size) / 2
        self._camera = Camera(_WORLD_FROM_CAMERA, *photo.size, (photo.focal, photo.focal), tuple(self.centre))
        self.contour = None if photo.mask is None else MaskContour(photo.mask)
        self.size = (
            self.contour.size if self.contour else 0.45 * float(np.hypot(*np.ptp(photo.places, axis=0))) + 1
        )
        vague = [any(word in LANDMARKS[index] for word in _VAGUE) for index in photo.landmarks]
        self._sigmas = _LANDMARK_SIGMA * self.size * np.where(vague, 1.7, 1.0)

    def project(self, points: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        """Pixels (..., N, 2) of points (..., N, 3), for a photo's `parameters` (..., P)."""
        pixels = self._camera.project(np.maximum(points, _NEAREST_POINT))[0]
        return self.centre + np.exp(parameters[..., -1, None, None]) * (pixels - self.centre)

    def d_position(self, points: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        """(..., N, 2, 3): the derivative of `project` with respect to the points."""
        jacobian = self._camera.projection_jacobian(np.maximum(points, _NEAREST_POINT))
        return np.exp(parameters[..., -1, None, None, None]) * jacobian

    def _jacobian(
        self, posed: PosedBody, points: SkinnedPoints, parameters: np.ndarray, directions: np.ndarray
    ) -> np.ndarray:
        """(T, N, rows, parameters): the derivative of the points' pixels along `directions` (N, rows, 2)."""
        positions = posed.positions(points)
        d_position, d_log_focal = (
            directions @ self.d_position(positions, parameters),
            self.project(positions, parameters) - self.centre,
        )
        parts = [d_position @ posed.pose_jacobian(points), directions @ d_log_focal[..., None]]
        return np.concatenate(
            parts + ([d_position @ posed.shape_jacobian(points)] if points.basis.size else []), axis=-1
        )

    def landmark_residuals(self, body: BodyModel, posed: PosedBody, parameters: np.ndarray) -> np.ndarray:
        """(T, N, 2) pixels."""
        return (
            self.project(posed.positions(body.landmarks[self.photo.landmarks]), parameters)
            - self.photo.places
        )

    def landmark_weights(self, residuals: np.ndarray, tolerance: float) -> tuple[np.ndarray, np.ndarray]:
        """The weights and costs of a Cauchy loss with a scale of `tolerance` standard deviations."""
        damped = 1 + np.square(residuals).sum(axis=-1) / (tolerance * self._sigmas) ** 2
        return 1 / (damped * self._sigmas**2), tolerance**2 * np.log(damped)

    def add_landmarks(
        self,
        equations: NormalEquations,
        rows: slice,
        body: BodyModel,
        posed: PosedBody,
        parameters: np.ndarray,
        tolerance: float,
    ) -> None:
        residuals = self.landmark_residuals(body, posed, parameters)
        weights, costs = self.landmark_weights(residuals, tolerance)
        jacobian = self._jacobian(posed, body.landmarks[self.photo.landmarks], parameters, np.eye(2))
        flat = len(residuals), residuals[0].size
        equations.add(jacobian.reshape(*flat, -1), residuals.reshape(flat), weights.repeat(2, axis=1), rows)
        equations.cost[rows] += costs.sum(axis=1)

    def match(
        self,
        body: BodyModel,
        renderer: SilhouetteRenderer,
        posed: PosedBody,
        parameters: np.ndarray,
        radius: float,
        max_matches: int,
    ) -> ContourMatches:
        assert self.contour
        return self.contour.match(
            renderer, self.project(posed.positions(body.vertices), parameters)[0], radius, max_matches
        )

    def add_silhouette(
        self,
        equations: NormalEquations,
        rows: slice,
        body: BodyModel,
        posed: PosedBody,
        parameters: np.ndarray,
        matches: ContourMatches,
        weight: float,
    ) -> None:
        # The nearer of a point's two vertices moves nearly as the point does.
        nearer = np.where(matches.barycentrics[:, 0] > 0.5, matches.vertices[:, 0], matches.vertices[:, 1])
        jacobian = self._jacobian(posed, body.vertices[nearer], parameters, matches.normals[:, None])[:, :, 0]
        weights = weight * _SILHOUETTE_WEIGHT / self.size**2 * matches.weights
        equations.add(jacobian, matches.residuals[None], weights[None], rows)


def add_priors(
    equations: NormalEquations, body: BodyModel, posed: PosedBody, parameters: np.ndarray, weight: float = 1.0
) -> None:
    """The pose prior, the joint limits, and priors on the focal length and on the animal being upright."""
    angles = parameters[:, 6:-1]
    equations.add_prior(6, weight * body.pose_precision, angles - body.pose_mean)
    equations.add_diagonal(6, *limit_terms(body.bones, angles))
    equations.add_prior(parameters.shape[1] - 1, np.eye(1) / _FOCAL_SIGMA**2, parameters[:, -1:])
    root, jacobian = posed.rotations[:, 0], np.zeros((len(parameters), 3, 6))
    jacobian[..., 3:] = np.concatenate(
        [posed.root_axis_jacobian(0)[:, 2:], posed.root_axis_jacobian(2)[:, :2]], axis=1
    )
    tilts = np.column_stack([root[:, 2, 0], root[:, :2, 2]])
    equations.add(jacobian, tilts, np.broadcast_to(_TILT_SIGMAS**-2, tilts.shape))
    equations.cost += np.square(tilts / _TILT_SIGMAS).sum(axis=1) + 10 * (root[:, 2, 2] < 0)
