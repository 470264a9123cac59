"""One shape for the take, then a pose for every frame."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from scipy.ndimage import gaussian_filter1d, median_filter
from scipy.spatial.transform import Rotation

from neuralpets_core.errors import PetError
from neuralpets_core.geometry.so3 import nearest_rotation
from neuralpets_core.progress import Progress, Report, ignore_progress

from ..body.joint_limits import angle_spreads
from ..body.model import NO_SHAPE, BodyModel, ShapePrior, SkinnedPoints, concatenate_points
from ..body.normal_equations import NormalEquations
from ..body.posing import JOINT_ANGLES, ROOT_ROTATION, PosedBody
from ..body.silhouette import SilhouetteRenderer
from .adapted_prior import AdaptedPrior, adapt
from .markers import attach_markers
from .prior import PosePrior
from .silhouettes import Silhouettes
from .smoothing import smooth_step
from .subject import make_subject
from .swaps import fix_swaps_by_reprojection
from .terms import Observations, add_keypoints, add_markers, add_pose_prior, add_silhouettes
from .triangulate import Triangulated, fill_gaps

WINDOW, _OVERLAP = 240, 12
_SHAPE_FRAMES = 48
# The robust scale of each iteration.
_SHAPE_SCHEDULE = (20, 20, 10, 10, 5, 5, 3, 3, 2, 2, 1.5, 1.5, 1, 1, 1)
_POSE_SCHEDULE = (20, 10, 5, 5, 3, 3, 2, 1.5, 1.2, 1, 1, 1, 1)
# The trained prior guides the first iterations. It is then dropped, so that its bias leaves what is tracked,
# and comes back adapted to the result. What nothing tracks stays where it put it.
_GUIDED_SHAPE_STEPS, _GUIDED_POSE_STEPS, _ADAPTED_FROM_STEP = 9, 6, 9
_ACCELERATION_MARGIN = 2.0  # measured on a smoothed track, accelerations come out too small
_LIMB_WORDS = ("elbow", "wrist", "paw", "knee", "hock", "tail_", "ear_tip")


@dataclass(frozen=True, eq=False)
class Solution:
    """Lengths are in the body's unit, which is `unit` long in the calibration's."""

    body: BodyModel  # with the animal's shape baked in
    keypoints: SkinnedPoints
    poses: np.ndarray
    unit: float

    def positions(self, points: SkinnedPoints) -> np.ndarray:
        """(T, N, 3) in the calibration's unit."""
        spans = range(0, len(self.poses), 1000)
        return self.unit * np.concatenate(
            [PosedBody(self.body, NO_SHAPE, self.poses[s : s + 1000]).positions(points) for s in spans]
        )


def _body_unit(rest: np.ndarray, points: np.ndarray) -> float:
    pairs = np.array(list(combinations(range(len(rest)), 2)))
    seen = np.linalg.norm(np.diff(points[:: len(points) // 200 + 1, pairs], axis=2), axis=-1)[..., 0]
    modelled = np.linalg.norm(np.diff(rest[pairs], axis=1), axis=-1)[:, 0]
    return float(np.nanmedian((seen / modelled.clip(1e-9))[:, modelled > np.median(modelled)]))


def _damp(equations: NormalEquations, body: BodyModel) -> None:
    equations.add_diagonal(0, np.full(body.pose_size, 1 / 0.25**2))


def _apply_step(poses: np.ndarray, steps: np.ndarray) -> np.ndarray:
    updated = poses + steps.clip(-0.6, 0.6)
    updated[:, ROOT_ROTATION] = Rotation.from_rotvec(updated[:, ROOT_ROTATION]).as_rotvec()
    return updated


class Solver:
    def __init__(
        self,
        body: BodyModel,
        family: ShapePrior,
        landmarks: Sequence[str],
        triangulated: Triangulated,
        prior: PosePrior | None,
        silhouettes: Silhouettes | None = None,
    ) -> None:
        self._landmarks, self._triangulated, self._prior, self._silhouettes = (
            landmarks,
            triangulated,
            prior,
            silhouettes,
        )
        self.subject = make_subject(body, family, landmarks)
        self._renderer = SilhouetteRenderer(body.triangles) if silhouettes else None
        self._seen = np.isfinite(triangulated.points[..., 0]).any(axis=0)
        if self._seen.sum() < 4:
            raise PetError(
                "Two cameras see fewer than four keypoints. Lower --min-confidence, or map more with --names."
            )
        self.unit = _body_unit(self.subject.keypoints.shaped(self.subject.prior.mean), triangulated.points)
        self._points = triangulated.points / self.unit
        self._smoothed = median_filter(fill_gaps(self._points)[:, self._seen], (5, 1, 1), mode="nearest")

    @property
    def path(self) -> np.ndarray:
        """(T, 3): the middle of the animal, in the calibration's unit."""
        return self._smoothed.mean(axis=1) * self.unit

    def _observations(self, frames: slice, markers: np.ndarray | None = None) -> Observations:
        tracks = self._triangulated.tracks.subset(frames=frames)
        contours = self._silhouettes.contours(tracks, frames.step or 1) if self._silhouettes else ()
        observations = Observations(
            tracks, self._points[frames], self._triangulated.noise, self.unit, contours
        )
        return observations if markers is None else replace(observations, markers=markers[frames] / self.unit)

    def _rigid_poses(self, shape: np.ndarray, frames: slice) -> np.ndarray:
        """The mean pose, rigidly aligned to the keypoints, chiefly those of the trunk and head."""
        body, points = self.subject.body, self._smoothed[frames]
        rest = self.subject.keypoints.shaped(shape)[self._seen]
        on_limb = np.array(
            [name != "tail_base" and any(w in name for w in _LIMB_WORDS) for name in self._landmarks]
        )
        weights = np.where(on_limb, 0.1, 1.0)[self._seen] * (
            0.05 + np.isfinite(self._points[frames][:, self._seen, 0])
        )
        weights = (weights / weights.sum(axis=1, keepdims=True))[..., None]
        centroid, rest_centroid = (weights * points).sum(axis=1), (weights * rest).sum(axis=1)
        covariances = (weights * (points - centroid[:, None])).swapaxes(1, 2) @ (
            rest - rest_centroid[:, None]
        )
        rotations = Rotation.from_matrix(nearest_rotation(covariances))
        positions = centroid + rotations.apply(body.joints.shaped(shape)[0] - rest_centroid)
        return np.hstack([positions, rotations.as_rotvec(), np.tile(body.pose_mean, (len(positions), 1))])

    def _equations(
        self,
        body: BodyModel,
        keypoints: SkinnedPoints,
        shape: np.ndarray,
        poses: np.ndarray,
        observations: Observations,
        prior: PosePrior | AdaptedPrior | None,
        robust_scale: float,
    ) -> tuple[NormalEquations, PosedBody]:
        equations, posed = NormalEquations(poses, len(shape)), PosedBody(body, shape, poses)
        add_keypoints(equations, posed, keypoints, observations, robust_scale)
        add_pose_prior(equations, body, poses, prior, robust_scale)
        if self._renderer and robust_scale == 1:
            add_silhouettes(equations, body, self._renderer, shape, poses, observations)
        _damp(equations, body)
        return equations, posed

    def _adapted_prior(
        self, poses: np.ndarray, observations: Observations
    ) -> PosePrior | AdaptedPrior | None:
        angles = poses[observations.well_tracked, JOINT_ANGLES]
        return self._prior and adapt(self._prior, self.subject.body.bones, angles)

    def fit_shape(self, report: Report = ignore_progress) -> np.ndarray:
        """From frames spread over the take, each on its own."""
        subject, frames = self.subject, slice(0, None, len(self._points) // _SHAPE_FRAMES + 1)
        shape, observations = subject.prior.mean, self._observations(frames)
        poses = self._rigid_poses(shape, frames)
        for step, robust_scale in enumerate(_SHAPE_SCHEDULE):
            prior = self._prior if step < _GUIDED_SHAPE_STEPS else None
            equations, _ = self._equations(
                subject.body, subject.keypoints, shape, poses, observations, prior, robust_scale
            )
            # Model errors are correlated between frames, so the shape prior is weighted up.
            steps, change = equations.solve(
                shape, replace(subject.prior, covariance=subject.prior.covariance / 4)
            )
            poses, shape = _apply_step(poses, steps), shape + change
            report(Progress("Fitting the shape", step + 1, len(_SHAPE_SCHEDULE)))
        return shape

    def _acceleration_sigmas(
        self, keypoints: SkinnedPoints, smoothed_points: SkinnedPoints, smoothing: float
    ) -> np.ndarray:
        """Each point's typical acceleration, from its nearest keypoint. It adapts to gait and frame rate."""
        smoothed = gaussian_filter1d(self._smoothed, 1.5, axis=0, mode="nearest")
        sizes = (
            np.linalg.norm(np.diff(smoothed, 2, axis=0), axis=-1)
            if len(smoothed) > 2
            else np.ones((1, smoothed.shape[1]))
        )
        sigmas = _ACCELERATION_MARGIN * np.quantile(sizes, 0.7, axis=0).clip(1e-4) / smoothing
        nearest = np.linalg.norm(smoothed_points.rest[:, None] - keypoints.rest[self._seen], axis=-1).argmin(
            axis=1
        )
        return sigmas[nearest].repeat(3)

    def _solve_window(
        self, fixed: Solution, shape: np.ndarray, frames: slice, markers: np.ndarray | None, smoothing: float
    ) -> np.ndarray:
        body, keypoints, observations = fixed.body, fixed.keypoints, self._observations(frames, markers)
        poses, smoothed_points = (
            self._rigid_poses(shape, frames),
            concatenate_points(body.joints[:1], body.tips, keypoints),
        )
        sigmas = self._acceleration_sigmas(keypoints, smoothed_points, smoothing)
        angle_weights = (0.01 / (np.median(sigmas) * angle_spreads(body.bones) / 0.25)) ** 2 * 30
        attached = None
        prior: PosePrior | AdaptedPrior | None = self._prior
        for step, robust_scale in enumerate(_POSE_SCHEDULE):
            if step == _GUIDED_POSE_STEPS:
                prior = None
            elif step == _ADAPTED_FROM_STEP:
                prior = self._adapted_prior(poses, observations)
            equations, posed = self._equations(
                body, keypoints, NO_SHAPE, poses, observations, prior, robust_scale
            )
            if step in (6, 8):  # by now the limbs are where most cameras and the neighbouring frames put them
                tracks = fix_swaps_by_reprojection(
                    observations.tracks,
                    posed.positions(keypoints) * self.unit,
                    self._landmarks,
                    observations.noise,
                )
                observations = replace(observations, tracks=tracks)
            if markers is not None and step in (8, 10, 12):
                attached = attach_markers(
                    posed, body.joints.rest, body.tips.rest, observations.markers, observations.well_tracked
                )
            if attached:
                add_markers(equations, posed, *attached, observations)
            if step < 3:
                steps = equations.solve(NO_SHAPE, None)[0]
            else:
                positions = posed.positions(smoothed_points).reshape(len(poses), -1) / (sigmas * robust_scale)
                jacobian = (
                    posed.pose_jacobian(smoothed_points).reshape(*positions.shape, -1)
                    / (sigmas * robust_scale)[:, None]
                )
                steps = smooth_step(equations, positions, jacobian, poses[:, JOINT_ANGLES], angle_weights)
            poses = _apply_step(poses, steps)
        return poses

    def fit_poses(
        self,
        shape: np.ndarray,
        markers: np.ndarray | None = None,
        smoothing: float = 1.0,
        done: np.ndarray | None = None,
        on_window: Callable[[np.ndarray], None] | None = None,
    ) -> Solution:
        """Window by window, blended where they overlap. `done` is what `on_window` was last given."""
        count, poses = len(self._points), np.empty((0, self.subject.body.pose_size)) if done is None else done
        solution = Solution(
            self.subject.body.baked(shape), self.subject.keypoints.baked(shape), poses, self.unit
        )
        while len(poses) < count:
            start = max(len(poses) - 2 * _OVERLAP, 0)
            stop = count if count - start < 1.3 * WINDOW else start + WINDOW
            window, shared = (
                self._solve_window(solution, shape, slice(start, stop), markers, smoothing),
                len(poses) - start,
            )
            if shared:
                blend = np.interp(np.arange(shared), (0.25 * shared, 0.75 * shared), (0, 1))[:, None]
                before, after = (
                    Rotation.from_rotvec(each[:, ROOT_ROTATION]) for each in (poses[start:], window[:shared])
                )
                window[:shared] = poses[start:] + blend * (window[:shared] - poses[start:])
                window[:shared, ROOT_ROTATION] = (
                    Rotation.from_rotvec(blend * (after * before.inv()).as_rotvec()) * before
                ).as_rotvec()
            poses = np.concatenate([poses[:start], window])
            if on_window:
                on_window(poses)
        return replace(solution, poses=poses)
