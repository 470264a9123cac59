"""Rendering the views of one round that the dataset still lacks.

Every choice follows from the seed and a view's number, so a resumed capture makes the same ones.
"""

import time
from collections.abc import Sequence

import numpy as np

from neuralpets_core.animal import Pose, Skeleton, Skin
from neuralpets_core.camera import Camera
from neuralpets_core.capture.pose_sampling import ShapeMeasure
from neuralpets_core.capture.settings import CaptureSettings
from neuralpets_core.capture.viewpoints import (
    Sitting,
    centre_animal,
    frame_animal,
    pixel_bounds,
    schedule,
    turn_animal,
    view_direction,
)
from neuralpets_core.errors import PetError
from neuralpets_core.formats.dataset_arrays import save_pose
from neuralpets_core.formats.dataset_folder import Round, ViewRecord
from neuralpets_core.progress import Progress, Report

from ..scene.pose import PoseReader
from .fingerprint import Animal
from .pose_plan import choose_stances
from .posing import CapturePose, RigPoser
from .resume import CaptureState
from .rig_check import Following
from .turntable import Turntable
from .view_render import ViewRenderer

_STANCES, _TURNS, _CAMERAS = range(3)  # independent streams of random numbers


def _head_vertices(skeleton: Skeleton, skin: Skin) -> np.ndarray:
    """Those that a bone named as a head or a face moves; all of them if there is no such bone."""
    words = ("head", "skull", "jaw", "nose")
    named = np.array([any(word in name.lower() for word in words) for name in skeleton.names])
    head = np.flatnonzero((named[skin.bone_indices] * skin.bone_weights).sum(axis=1) > 0.5)
    return head if len(head) else np.arange(len(skin.vertices))


class Photographer:
    def __init__(
        self,
        puppet: RigPoser,
        stage: Turntable,
        film: ViewRenderer,
        animal: Animal,
        ledger: CaptureState,
        entry: Round,
        settings: CaptureSettings,
        report: Report,
    ) -> None:
        self._puppet, self._stage, self._film, self._ledger = puppet, stage, film, ledger
        self._round, self._settings, self._report = entry, settings, report
        share, shares = settings.shard or (1, 1)
        self._sittings = list(enumerate(schedule(settings)))[(share - 1) % shares :: shares]
        self._own_views = {entry.first_view + view for _, sitting in self._sittings for view in sitting.views}
        self._skeleton, self._skin, strands = animal
        self._reader = PoseReader(puppet.rig, self._skeleton, self._skin.parts)
        self._measure = ShapeMeasure(self._skin.vertices, self._skin.triangles)
        self._head = _head_vertices(self._skeleton, self._skin)
        reach = np.linalg.norm(strands.points - strands.points[:, :1], axis=2).max(axis=1)
        self._fur_length = float(np.median(reach)) if len(reach) else 0.0
        self._longest_fur = float(reach.max(initial=0))

    def run(self, candidates: Sequence[CapturePose], started: float) -> None:
        """`started` is when this run began, by `time.monotonic`."""
        ledger, entry, budget = self._ledger, self._round, self._settings.seconds
        damaged = self._own_views.intersection(ledger.files.view_numbers()) - ledger.views.keys()
        if len(self._done()) == len(self._own_views):
            return ledger.mark(entry, finished=ledger.is_whole(entry))
        if entry.finished and budget is not None and entry.budget == budget and not damaged:
            return None
        ledger.mark(entry, finished=False)
        for number in damaged:
            ledger.forget(number)
        started -= sum(view.seconds for view in self._done())
        stances = self._choose(candidates, len(schedule(self._settings)))
        self._check_following(stances)
        self._show_progress()
        for index, sitting in self._sittings:
            if budget is not None and time.monotonic() - started > budget and self._can_be_scored():
                self._show_progress(total=len(self._done()))
                return ledger.mark(entry, finished=True, budget=budget)
            if any(entry.first_view + view not in ledger.views for view in sitting.views):
                # The most unusual poses teach most, so the held-out ones come from the other end.
                stance = stances[-1 - sitting.serial if sitting.held_out else sitting.serial]
                self._sit(sitting, stance, entry.first_pose + index)
        return ledger.mark(entry, finished=ledger.is_whole(entry))

    def _check_following(self, stances: Sequence[CapturePose]) -> None:
        """In the first stances after the rest pose, which are the most unlike it."""
        following = Following(self._puppet.rig, self._skeleton, self._skin)
        for stance in stances[1:4]:
            following.measure(self._pose_of(stance), stance.label)
        following.tell(self._report)

    def _done(self) -> list[ViewRecord]:
        return [view for number, view in self._ledger.views.items() if number in self._own_views]

    def _can_be_scored(self) -> bool:
        return len({view.held_out for view in self._done()}) == (2 if self._settings.held_out_views else 1)

    def _show_progress(self, total: int | None = None) -> None:
        self._report(
            Progress("Rendering views", len(self._done()), total or len(self._own_views), self._film.device)
        )

    def _random(self, stream: int, number: int) -> np.random.Generator:
        return np.random.default_rng([self._settings.seed, stream, number])

    def _pose_of(self, stance: CapturePose) -> Pose:
        self._puppet.apply(stance)
        return self._read_pose(stance)

    def _read_pose(self, stance: CapturePose) -> Pose:
        pose = self._reader.read()
        if pose.vertices is None:
            raise PetError(
                f"The number of the animal's vertices changes with its pose ({stance.label}). Move modifiers "
                "such as Decimate, Remesh, Weld or Mirror above the Armature modifier, or apply them."
            )
        return pose

    def _choose(self, candidates: Sequence[CapturePose], count: int) -> list[CapturePose]:
        numbers = {view.pose for view in self._ledger.views.values() if view.pose < self._round.first_pose}
        poses = (self._ledger.stored_pose(number) for number in sorted(numbers))
        earlier = [self._measure.shape(pose.vertices) for pose in poses if pose and pose.vertices is not None]
        random = self._random(_STANCES, self._round.first_pose)
        return choose_stances(
            self._puppet.rig, candidates, self._pose_of, self._measure, earlier, count, random, self._report
        )

    def _sit(self, sitting: Sitting, stance: CapturePose, pose_number: int) -> None:
        clock, ledger = time.monotonic(), self._ledger
        self._stage.turn(np.eye(4))
        unturned = self._pose_of(stance).vertices
        assert unturned is not None
        if self._settings.fixed_cameras:
            motion, heading = centre_animal(unturned, self._skin.vertices), 0.0
        else:
            random = self._random(_TURNS, pose_number)
            motion, heading = turn_animal(sitting.serial, unturned, self._skin.vertices, random)
        self._stage.turn(motion)
        pose = self._read_pose(stance)
        assert pose.vertices is not None
        numbers = [self._round.first_view + view for view in sitting.views]
        stored = ledger.stored_pose(pose_number)
        if not (stored and stored.vertices is not None and self._agree(stored.vertices, pose.vertices)):
            for number in numbers:
                ledger.forget(number)  # the images of a pose must all show what its file says
            save_pose(ledger.files.pose(pose_number), pose)
        samples = self._settings.held_out_samples if sitting.held_out else self._settings.samples
        for seat, number in enumerate(numbers):
            if number in ledger.views:
                continue
            random = self._random(_CAMERAS, number)
            if self._settings.fixed_cameras:
                camera = self._fixed_camera(seat)
            else:
                camera = self._camera(number, pose.vertices, heading, sitting.held_out, random)
            bounds = pixel_bounds(camera, pose.vertices, self._longest_fur + 0.01 * self._measure.size)
            exr = self._film.expose(camera, bounds, samples, seed=int(random.integers(2**31 - 1)))
            view = ViewRecord(
                camera, pose_number, sitting.held_out, samples, time.monotonic() - clock, stance.label
            )
            ledger.files.write_view(number, view, exr)
            ledger.views[number], clock = view, time.monotonic()
            self._show_progress()

    def _agree(self, stored: np.ndarray, vertices: np.ndarray) -> bool:
        return bool(np.abs(stored - vertices).max() < 1e-4 * self._measure.size)

    def _camera(
        self, number: int, vertices: np.ndarray, heading: float, held_out: bool, random: np.random.Generator
    ) -> Camera:
        close_on = None
        if number % 5 == 3 and not held_out:
            close_on = vertices[
                random.choice(self._head) if number % 10 == 3 else random.integers(len(vertices))
            ]
        direction = view_direction(number, self._settings.seed, heading)
        return frame_animal(vertices, self._fur_length, direction, self._settings.size, random, close_on)

    def _fixed_camera(self, seat: int) -> Camera:
        """All stand equally far off, with room for poses that reach beyond the rest pose."""
        room = self._fur_length + 0.1 * self._measure.size
        direction, same = view_direction(seat, self._settings.seed), self._random(_CAMERAS, 0)
        return frame_animal(self._skin.vertices, room, direction, self._settings.size, same)
