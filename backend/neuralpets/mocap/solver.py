"""One shape for the take, then a pose for every frame."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from scipy.ndimage import gaussian_filter1d, median_filter
from scipy.spatial.transform import Rotation

from neuralpets_core.errors import PetError
from neuralpets_core.progress import Progress, Report, ignore_progress

from ..body.limits import usual_bends
from ..body.model import BodyModel, Family, Points, joined
from ..body.normal_equations import Equations
from ..body.posing import Posed
from ..body.silhouette import Caster
from .markers import attach
from .prior import PosePrior
from .silhouettes import Silhouettes
from .smoothing import smooth_step
from .subject import make_subject
from .swaps import fitting
from .terms import Evidence, add_keypoints, add_markers, add_pose_prior, add_silhouettes
from .triangulate import Triangulated, filled

WINDOW, _OVERLAP = 240, 12
_SHAPE_FRAMES = 48
_NO_SHAPE = np.zeros(0)
_LIMB_WORDS = ("elbow", "wrist", "paw", "knee", "hock", "tail_", "ear_tip")


@dataclass(frozen=True, eq=False)
class Solution:
    """In the body's unit, which is `unit` of the calibration's."""

    body: BodyModel  # in the animal's shape for good
    keypoints: Points
    poses: np.ndarray
    unit: float

    def place(self, points: Points) -> np.ndarray:
        """(T, N, 3) in the calibration's unit."""
        spans = range(0, len(self.poses), 1000)
        return self.unit * np.concatenate(
            [Posed(self.body, _NO_SHAPE, self.poses[s : s + 1000]).place(points) for s in spans]
        )


def _body_unit(rest: np.ndarray, points: np.ndarray) -> float:
    pairs = np.array(list(combinations(range(len(rest)), 2)))
    seen = np.linalg.norm(np.diff(points[:: len(points) // 200 + 1, pairs], axis=2), axis=-1)[..., 0]
    modelled = np.linalg.norm(np.diff(rest[pairs], axis=1), axis=-1)[:, 0]
    return float(np.nanmedian((seen / modelled.clip(1e-9))[:, modelled > np.median(modelled)]))


def _damp(equations: Equations) -> None:
    equations.add_diagonal(0, np.full(102, 1 / 0.25**2))


def _moved(poses: np.ndarray, steps: np.ndarray) -> np.ndarray:
    moved = poses + steps.clip(-0.6, 0.6)
    moved[:, 3:6] = Rotation.from_rotvec(moved[:, 3:6]).as_rotvec()
    return moved


class Solver:
    def __init__(
        self,
        body: BodyModel,
        family: Family,
        landmarks: Sequence[str],
        found: Triangulated,
        prior: PosePrior | None,
        silhouettes: Silhouettes | None = None,
    ) -> None:
        self._landmarks, self._found, self._prior, self._silhouettes = landmarks, found, prior, silhouettes
        self.subject = make_subject(body, family, landmarks)
        self._caster = Caster(body.triangles) if silhouettes else None
        self._seen = np.isfinite(found.points[..., 0]).any(axis=0)
        if self._seen.sum() < 4:
            raise PetError(
                "Two cameras see fewer than four keypoints. Lower --min-confidence, or map more with --names."
            )
        self.unit = _body_unit(self.subject.keypoints.shaped(self.subject.prior.mean), found.points)
        self._points = found.points / self.unit
        self._steady = median_filter(filled(self._points)[:, self._seen], (5, 1, 1), mode="nearest")

    @property
    def path(self) -> np.ndarray:
        """(T, 3): the middle of the animal, in the calibration's unit."""
        return self._steady.mean(axis=1) * self.unit

    def _evidence(self, frames: slice, markers: np.ndarray | None = None) -> Evidence:
        tracks = self._found.tracks.chosen(frames=frames)
        outlines = self._silhouettes.outlines(tracks, frames.step or 1) if self._silhouettes else ()
        evidence = Evidence(tracks, self._points[frames], self._found.noise, self.unit, outlines)
        return evidence if markers is None else replace(evidence, markers=markers[frames] / self.unit)

    def _rigid_poses(self, shape: np.ndarray, frames: slice) -> np.ndarray:
        """The body in its mean pose, laid over the keypoints of the trunk and head."""
        body, points = self.subject.body, self._steady[frames]
        rest = self.subject.keypoints.shaped(shape)[self._seen]
        on_limb = np.array(
            [name != "tail_base" and any(w in name for w in _LIMB_WORDS) for name in self._landmarks]
        )
        weights = np.where(on_limb, 0.1, 1.0)[self._seen] * (
            0.05 + np.isfinite(self._points[frames][:, self._seen, 0])
        )
        weights = (weights / weights.sum(axis=1, keepdims=True))[..., None]
        middle, rest_middle = (weights * points).sum(axis=1), (weights * rest).sum(axis=1)
        left, _, right = np.linalg.svd(
            (weights * (points - middle[:, None])).swapaxes(1, 2) @ (rest - rest_middle[:, None])
        )
        left[..., 2] *= np.sign(np.linalg.det(left @ right))[:, None]
        turns = Rotation.from_matrix(left @ right)
        places = middle + turns.apply(body.joints.shaped(shape)[0] - rest_middle)
        return np.hstack([places, turns.as_rotvec(), np.tile(body.pose_mean, (len(places), 1))])

    def _equations(
        self,
        body: BodyModel,
        keypoints: Points,
        shape: np.ndarray,
        poses: np.ndarray,
        evidence: Evidence,
        lenience: float,
    ) -> tuple[Equations, Posed]:
        equations, posed = Equations(poses, len(shape)), Posed(body, shape, poses)
        add_keypoints(equations, posed, keypoints, evidence, lenience)
        add_pose_prior(equations, body, poses, self._prior, lenience)
        if self._caster and lenience == 1:
            add_silhouettes(equations, body, self._caster, shape, poses, evidence)
        _damp(equations)
        return equations, posed

    def fit_shape(self, report: Report = ignore_progress) -> np.ndarray:
        """From frames spread over the take, each on its own."""
        subject, frames = self.subject, slice(0, None, len(self._points) // _SHAPE_FRAMES + 1)
        shape, evidence = subject.prior.mean, self._evidence(frames)
        poses, schedule = (
            self._rigid_poses(shape, frames),
            (20, 20, 10, 10, 5, 5, 3, 3, 2, 2, 1.5, 1.5, 1, 1, 1),
        )
        for done, lenience in enumerate(schedule, 1):
            equations, _ = self._equations(subject.body, subject.keypoints, shape, poses, evidence, lenience)
            # The frames repeat the model's faults, so the shape's prior counts several times.
            steps, change = equations.solve(
                shape, replace(subject.prior, covariance=subject.prior.covariance / 4)
            )
            poses, shape = _moved(poses, steps), shape + change
            report(Progress("Fitting the shape", done, len(schedule)))
        return shape

    def _usual_accelerations(self, keypoints: Points, held: Points, smoothing: float) -> np.ndarray:
        """Each held point takes its nearest keypoint's, so the smoothing suits any gait and frame rate."""
        calm = gaussian_filter1d(self._steady, 1.5, axis=0, mode="nearest")
        sizes = (
            np.linalg.norm(np.diff(calm, 2, axis=0), axis=-1)
            if len(calm) > 2
            else np.ones((1, calm.shape[1]))
        )
        usual = np.quantile(sizes, 0.7, axis=0).clip(1e-4) / smoothing
        nearest = np.linalg.norm(held.rest[:, None] - keypoints.rest[self._seen], axis=-1).argmin(axis=1)
        return usual[nearest].repeat(3)

    def _window(
        self, fixed: Solution, shape: np.ndarray, frames: slice, markers: np.ndarray | None, smoothing: float
    ) -> np.ndarray:
        body, keypoints, evidence = fixed.body, fixed.keypoints, self._evidence(frames, markers)
        poses, held = self._rigid_poses(shape, frames), joined(body.joints[:1], body.tips, keypoints)
        usual = self._usual_accelerations(keypoints, held, smoothing)
        twist_stiffness = (0.01 / (np.median(usual) * usual_bends(body.bones) / 0.25)) ** 2 * 30
        schedule = [20, 10, 5, 5, 3, 3, 2, 1.5, 1.2, 1, 1] + [1] * (2 if markers is not None else 0)
        attached = None
        for step, lenience in enumerate(schedule):
            equations, posed = self._equations(body, keypoints, _NO_SHAPE, poses, evidence, lenience)
            if step in (6, 8):  # by now the limbs are where most cameras and the neighbouring frames put them
                tracks = fitting(
                    evidence.tracks, posed.place(keypoints) * self.unit, self._landmarks, evidence.noise
                )
                evidence = replace(evidence, tracks=tracks)
            if markers is not None and step in (8, 10, 12):
                attached = attach(posed, body.joints.rest, body.tips.rest, evidence.markers)
            if attached:
                add_markers(equations, posed, *attached, evidence)
            if step < 3:
                steps = equations.solve(_NO_SHAPE, None)[0]
            else:
                places = posed.place(held).reshape(len(poses), -1) / (usual * lenience)
                slopes = posed.by_pose(held).reshape(*places.shape, -1) / (usual * lenience)[:, None]
                steps = smooth_step(equations, places, slopes, poses[:, 6:], twist_stiffness)
            poses = _moved(poses, steps)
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
        count, poses = len(self._points), np.empty((0, 102)) if done is None else done
        solution = Solution(
            self.subject.body.frozen(shape), self.subject.keypoints.frozen(shape), poses, self.unit
        )
        while len(poses) < count:
            start = max(len(poses) - 2 * _OVERLAP, 0)
            stop = count if count - start < 1.3 * WINDOW else start + WINDOW
            found, shared = (
                self._window(solution, shape, slice(start, stop), markers, smoothing),
                len(poses) - start,
            )
            if shared:
                share = np.interp(np.arange(shared), (0.25 * shared, 0.75 * shared), (0, 1))[:, None]
                before, after = (
                    Rotation.from_rotvec(each[:, 3:6]) for each in (poses[start:], found[:shared])
                )
                found[:shared] = poses[start:] + share * (found[:shared] - poses[start:])
                found[:shared, 3:6] = (
                    Rotation.from_rotvec(share * (after * before.inv()).as_rotvec()) * before
                ).as_rotvec()
            poses = np.concatenate([poses[:start], found])
            if on_window:
                on_window(poses)
        return replace(solution, poses=poses)
