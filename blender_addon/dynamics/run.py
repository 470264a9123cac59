"""A whole capture with hair in motion. It takes over the session: run it in a child Blender."""

import hashlib
import time
from pathlib import Path

import bpy
import numpy as np

from neuralpets_core.animal import world_from_rest
from neuralpets_core.capture.settings import CaptureSettings
from neuralpets_core.capture.viewpoints import frame_animal, pixel_bounds, view_direction
from neuralpets_core.formats.dataset_arrays import save_pose
from neuralpets_core.formats.dataset_folder import ViewRecord
from neuralpets_core.formats.files import atomic_write
from neuralpets_core.formats.sequences import HairFrames, HairTake, SequenceFolder, Sequences
from neuralpets_core.progress import Progress, Report

from ..capture.fingerprint import look_digest, motion_digest
from ..capture.light import light_animal
from ..capture.posing import RigPoser, choose_actions
from ..capture.resume import CaptureState
from ..capture.turntable import Turntable
from ..capture.view_render import ViewRenderer
from ..scene.overrides import overriding
from ..scene.parts import animal_objects
from ..scene.pose import PoseReader
from ..scene.skin import read_skeleton, read_skin, rest_position
from ..scene.strands import read_strands
from . import clips, hair
from .clips import FRAMES, RATE, HairClip
from .mask import mask_material
from .springs import TipSprings

_SETTLING_FRAMES = 30  # for Blender's simulation, which starts from the groom and sags


def _takes(planned: list[HairClip], settings: CaptureSettings) -> list[HairTake]:
    """Views are assigned round-robin, the held-out ones first, and spread evenly over each take."""
    takes, first = [HairTake(each.label, each.held_out, {}) for each in planned], 0
    for held_out, count in ((True, settings.held_out_views), (False, settings.views)):
        chosen = [take for take in takes if take.held_out == held_out]
        for serial in range(count):
            fraction = (0.3 + serial * 0.618) % 1
            chosen[serial % len(chosen)].views[f"{first + serial:05d}"] = 6 + int(fraction * 0.7 * FRAMES)
        first += count
    return takes


class SequenceCapture:
    def __init__(
        self, rig: bpy.types.Object, source: str, folder: Path, settings: CaptureSettings, report: Report
    ) -> None:
        self._settings, self._report, self._files = settings, report, SequenceFolder(folder)
        actions, scene = choose_actions(rig, settings.actions), bpy.context.scene
        self._clips = clips.plan(actions, choose_actions(rig, settings.hold_out) if settings.hold_out else [])
        self._state, self._poser = CaptureState(folder, settings), RigPoser(rig)
        self._size = float(np.ptp(read_skin(rig).vertices, axis=0).max())
        self._hair = hair.moving_hair(rig, settings.hair, self._size)
        self._systems = [system for obj in self._hair for system in hair.simulated_systems(obj)]
        self._simulate(False)
        self._turntable = Turntable(
            rig, self._state.animal[0].rest_from_rig if self._state.animal else None, report
        )
        self._renderer, self._mask = ViewRenderer(), mask_material(self._hair)
        self._skeleton, self._skin = read_skeleton(rig), read_skin(rig)
        moving = read_strands(rig, objects=self._hair)
        still = read_strands(
            rig, report=report, objects=[f for f in animal_objects(rig) if f not in self._hair]
        )
        self._max_strand_length = float(np.linalg.norm(moving.points - moving.points[:, :1], axis=2).max())
        key_light = light_animal(self._turntable.animal, self._skin.vertices.mean(axis=0), report)
        bpy.context.view_layer.update()
        choices = repr((settings.hold_out, settings.hair_stiffness, moving.points.shape))
        motion = hashlib.sha256((motion_digest(actions, []) + choices).encode()).hexdigest()
        animal = self._skeleton, self._skin, still
        self._pass = self._state.begin(source, animal, look_digest(self._turntable.animal), motion, key_light)
        self._sequences = Sequences(
            RATE, hair.carrying_bones(self._skin, moving), _takes(self._clips, settings)
        )
        self._files.write(self._sequences, moving)
        self._reader = PoseReader(rig, self._skeleton, self._skin.parts)
        self._fps = scene.render.fps / scene.render.fps_base
        scene.render.fps, scene.render.fps_base = RATE, 1
        for block in (*scene.objects, *bpy.data.lights, *bpy.data.worlds):  # the light stays as it is now
            if block.animation_data and not block.library:
                block.animation_data.action = None
        hair.show_in_viewport(self._hair)
        with rest_position(rig):
            bpy.context.view_layer.update()
            self._springs = [
                TipSprings(obj, np.array(obj.matrix_world), self._skin, self._size, settings.hair_stiffness)
                for obj in self._hair
                if obj.type == "CURVES"
            ]

    def _simulate(self, on: bool) -> None:
        for system in self._systems:
            system.use_hair_dynamics = on
            if on:
                system.point_cache.frame_start, system.point_cache.frame_end = 1, _SETTLING_FRAMES + FRAMES

    def run(self) -> None:
        """A take that lacks a view or its clouds is played again."""
        self._state.mark(self._pass, finished=False)
        for number, take in enumerate(self._sequences.takes):
            if not self._files.take(number).exists() or not all(map(self._has_view, map(int, take.views))):
                self._play(number, take)
        self._state.mark(self._pass, finished=True)

    def _has_view(self, number: int) -> bool:
        return number in self._state.views and self._files.mask(self._state.files.image(number)).exists()

    def _play(self, number: int, take: HairTake) -> None:
        random = np.random.default_rng([self._settings.seed, number])
        lead_frames = _SETTLING_FRAMES * bool(self._systems)
        clip, heading = self._clips[number], random.uniform(0, 2 * np.pi) * bool(number % 3)
        self._simulate(False)
        carriers = [self._skeleton.names[bone] for bone in self._sequences.bones]
        clips.key_clip(self._poser, clip, carriers, self._fps, lead_frames, random)
        self._turntable.play(
            clips.body_motion(clip, self._skin.vertices.mean(axis=0), self._size, heading, random),
            lead_frames + 1,
        )
        self._simulate(True)
        for springs in self._springs:
            springs.restart()
        poses, strands = [], []
        for frame in range(-lead_frames, FRAMES):
            bpy.context.scene.frame_set(lead_frames + frame + 1)
            if frame < 0:
                continue
            poses.append(self._reader.read())
            for springs in self._springs:
                springs.step(world_from_rest(self._skeleton, poses[-1]), 1 / RATE)
            strands.append(hair.read_current_strands(self._hair))
            for view in (
                int(name) for name, at in take.views.items() if at == frame and not self._has_view(int(name))
            ):
                save_pose(self._state.files.pose(view), poses[-1])
                self._render(view, take, frame, np.asarray(poses[-1].vertices), strands[-1], heading)
            self._report(
                Progress("Rendering views", len(self._state.views), len(self._pass.views), take.label)
            )
        bones = np.array([p.world_from_rig for p in poses]), np.array([p.rig_from_bone for p in poses])
        self._files.write_frames(number, HairFrames(*bones, **hair.clouds(strands, random)))

    def _render(
        self, view: int, take: HairTake, frame: int, vertices: np.ndarray, strands: np.ndarray, heading: float
    ) -> None:
        settings = self._settings
        random = np.random.default_rng([self._settings.seed, 1, view])
        start_time = time.monotonic()
        close_on = strands.mean(axis=(0, 1)) if view % 3 == 1 or take.held_out else None
        direction = view_direction(view, settings.seed, heading)
        camera = frame_animal(
            vertices, self._max_strand_length / 2, direction, settings.size, random, close_on
        )
        bounds = pixel_bounds(camera, vertices, self._max_strand_length)
        seed = int(random.integers(2**31 - 1))
        samples = settings.held_out_samples if take.held_out else settings.samples
        with overriding(bpy.context.view_layer, material_override=self._mask):
            mask = self._renderer.render_exr(camera, bounds, samples, seed)
        with atomic_write(self._files.mask(self._state.files.image(view))) as scratch:
            scratch.write_bytes(mask)
        exr = self._renderer.render_exr(camera, bounds, samples, seed)
        record = ViewRecord(
            camera,
            view,
            take.held_out,
            samples,
            time.monotonic() - start_time,
            f"{take.label}, frame {frame}",
        )
        self._state.files.write_view(view, record, exr)
        self._state.views[view] = record
