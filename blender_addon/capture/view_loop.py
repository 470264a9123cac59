"""Rendering the views of one round that the dataset still lacks.

Every choice follows from the seed and a view's number, so a resumed capture makes the same ones.
"""

import time
from collections.abc import Sequence

import numpy as np

from neuralpets_core.animal import Pose, Skeleton, Skin
from neuralpets_core.camera import Camera
from neuralpets_core.capture.pose_sampling import ShapeMeasure
from neuralpets_core.capture.random_lighting import random_lighting
from neuralpets_core.capture.viewpoints import (
    PoseViews,
    bounding_sphere,
    centre_animal,
    frame_animal,
    pixel_bounds,
    schedule,
    turn_animal,
    view_direction,
)
from neuralpets_core.formats.dataset_arrays import save_pose
from neuralpets_core.formats.dataset_folder import Round, ViewRecord
from neuralpets_core.formats.lighting_store import LightingKey
from neuralpets_core.progress import Progress, Report

from ..scene.pose import PoseReader
from .fingerprint import Animal
from .pose_plan import choose_poses
from .posing import CapturePose, RigPoser, read_skinned_pose
from .resume import CaptureState
from .rig_check import check_rig
from .turntable import Turntable
from .view_lights import ViewLights
from .view_render import ViewRenderer

_POSES, _TURNS, _CAMERAS, _LIGHTS = range(4)  # independent streams of random numbers


def _head_vertices(skeleton: Skeleton, skin: Skin) -> np.ndarray:
    """Those that a bone named as a head or a face moves; all of them if there is no such bone."""
    words = ("head", "skull", "jaw", "nose")
    named = np.array([any(word in name.lower() for word in words) for name in skeleton.names])
    head = np.flatnonzero((named[skin.bone_indices] * skin.bone_weights).sum(axis=1) > 0.5)
    return head if len(head) else np.arange(len(skin.vertices))


class ViewLoop:
    def __init__(
        self,
        poser: RigPoser,
        turntable: Turntable,
        renderer: ViewRenderer,
        lights: ViewLights | None,
        animal: Animal,
        state: CaptureState,
        capture_round: Round,
        report: Report,
    ) -> None:
        """`lights` is None for a dataset of version 1, which stores none."""
        settings, self._lights = state.settings, lights
        self._poser, self._turntable, self._renderer, self._state = poser, turntable, renderer, state
        self._round, self._settings, self._report = capture_round, settings, report
        shard, shards = settings.shard or (1, 1)
        self._groups = list(enumerate(schedule(settings)))[(shard - 1) % shards :: shards]
        self._own_views = {
            capture_round.first_view + view for _, group in self._groups for view in group.views
        }
        self._skeleton, self._skin, strands = animal
        self._reader = PoseReader(poser.rig, self._skeleton, self._skin.parts)
        self._measure = ShapeMeasure(self._skin.vertices, self._skin.triangles)
        self._head = _head_vertices(self._skeleton, self._skin)
        reach = np.linalg.norm(strands.points - strands.points[:, :1], axis=2).max(axis=1)
        self._fur_length = float(np.median(reach)) if len(reach) else 0.0
        self._longest_fur = float(reach.max(initial=0))

    def run(self, candidates: Sequence[CapturePose], started: float) -> None:
        """`started` is when this run began, by `time.monotonic`."""
        state, capture_round, budget = self._state, self._round, self._settings.seconds
        damaged = self._own_views.intersection(state.files.view_numbers()) - state.views.keys()
        if len(self._done()) == len(self._own_views):
            return state.mark(capture_round, finished=state.is_complete(capture_round))
        if capture_round.finished and budget is not None and capture_round.budget == budget and not damaged:
            return None
        state.mark(capture_round, finished=False)
        for number in damaged:
            state.forget(number)
        started -= sum(view.seconds for view in self._done())
        recipes = self._choose(candidates, len(schedule(self._settings)))
        check_rig(self._poser.rig, self._skeleton, self._skin, recipes, self._evaluate, self._report)
        self._show_progress()
        for index, group in self._groups:
            if budget is not None and time.monotonic() - started > budget and self._can_be_scored():
                self._show_progress(total=len(self._done()))
                return state.mark(capture_round, finished=True, budget=budget)
            if any(capture_round.first_view + view not in state.views for view in group.views):
                # The most distinct poses are used for training, so held-out ones come from the end.
                recipe = recipes[-1 - group.serial if group.held_out else group.serial]
                self._render_group(group, recipe, capture_round.first_pose + index)
        return state.mark(capture_round, finished=state.is_complete(capture_round))

    def _done(self) -> list[ViewRecord]:
        return [view for number, view in self._state.views.items() if number in self._own_views]

    def _can_be_scored(self) -> bool:
        return len({view.held_out for view in self._done()}) == (2 if self._settings.held_out_views else 1)

    def _show_progress(self, total: int | None = None) -> None:
        self._report(
            Progress(
                "Rendering views", len(self._done()), total or len(self._own_views), self._renderer.device
            )
        )

    def _random(self, stream: int, number: int) -> np.random.Generator:
        return np.random.default_rng([self._settings.seed, stream, number])

    def _evaluate(self, recipe: CapturePose) -> Pose:
        self._poser.apply(recipe)
        return read_skinned_pose(self._reader, recipe)

    def _choose(self, candidates: Sequence[CapturePose], count: int) -> list[CapturePose]:
        numbers = {view.pose for view in self._state.views.values() if view.pose < self._round.first_pose}
        poses = (self._state.stored_pose(number) for number in sorted(numbers))
        earlier = [self._measure.shape(pose.vertices) for pose in poses if pose and pose.vertices is not None]
        random = self._random(_POSES, self._round.first_pose)
        return choose_poses(
            self._poser.rig, candidates, self._evaluate, self._measure, earlier, count, random, self._report
        )

    def _render_group(self, group: PoseViews, recipe: CapturePose, pose_number: int) -> None:
        clock, state = time.monotonic(), self._state
        self._turntable.turn(np.eye(4))
        unturned = self._evaluate(recipe).vertices
        assert unturned is not None
        if self._settings.fixed_cameras:
            motion, heading = centre_animal(unturned, self._skin.vertices), 0.0
        else:
            random = self._random(_TURNS, pose_number)
            motion, heading = turn_animal(group.serial, unturned, self._skin.vertices, random)
        self._turntable.turn(motion)
        pose = read_skinned_pose(self._reader, recipe)
        assert pose.vertices is not None
        numbers = [self._round.first_view + view for view in group.views]
        stored = state.stored_pose(pose_number)
        if not (
            stored and stored.vertices is not None and self._same_vertices(stored.vertices, pose.vertices)
        ):
            for number in numbers:
                state.forget(number)  # the images of a pose must all show what its file says
            save_pose(state.files.pose(pose_number), pose)
        samples = self._settings.held_out_samples if group.held_out else self._settings.samples
        slots = [slot for slot, number in enumerate(numbers) if number not in state.views]
        # Views in the light that is already on come first, so that a pose needs only one switch.
        was_own = self._lights is None or self._lights.is_own
        for slot in sorted(slots, key=lambda slot: self._has_own_light(group, slot) != was_own):
            number, own_light = numbers[slot], self._has_own_light(group, slot)
            random = self._random(_CAMERAS, number)
            if self._settings.fixed_cameras:
                camera = self._fixed_camera(slot)
            else:
                camera = self._camera(number, pose.vertices, heading, group.held_out, random)
            bounds = pixel_bounds(camera, pose.vertices, self._longest_fur + 0.01 * self._measure.size)
            lighting = self._light_view(number, own_light, pose.vertices, camera)
            exr = self._renderer.render_exr(camera, bounds, samples, seed=int(random.integers(2**31 - 1)))
            seconds = time.monotonic() - clock
            view = ViewRecord(
                camera, pose_number, group.held_out, samples, seconds, recipe.label, lighting, own_light
            )
            state.files.write_view(number, view, exr)
            state.views[number], clock = view, time.monotonic()
            self._show_progress()

    def _has_own_light(self, group: PoseViews, slot: int) -> bool:
        index = group.serial * self._settings.views_per_pose + slot  # among the training views
        return group.held_out or not self._settings.varied_lights or index % 2 == 0

    def _light_view(
        self, number: int, own_light: bool, vertices: np.ndarray, camera: Camera
    ) -> LightingKey | None:
        """Sets the scene's light, and stores it."""
        if self._lights is None:
            return None
        if own_light:
            return self._state.files.lights.save(self._lights.own())
        centre, radius = bounding_sphere(vertices)
        to_camera, random = -camera.world_from_camera[:3, 2], self._random(_LIGHTS, number)
        lighting = random_lighting(centre, radius + self._fur_length, to_camera, random)
        self._lights.use(lighting)
        return self._state.files.lights.save(lighting)

    def _same_vertices(self, stored: np.ndarray, vertices: np.ndarray) -> bool:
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

    def _fixed_camera(self, slot: int) -> Camera:
        """All are equally far away, with a margin for poses that reach beyond the rest pose."""
        margin = self._fur_length + 0.1 * self._measure.size
        direction, random = view_direction(slot, self._settings.seed), self._random(_CAMERAS, 0)
        return frame_animal(self._skin.vertices, margin, direction, self._settings.size, random)
