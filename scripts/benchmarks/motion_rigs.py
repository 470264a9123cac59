"""Bake one tour onto each rig with no manual mapping, and measure it on the pose that Blender evaluates.

A rig is a model file, or cat, wolf or horse for Rigify's. Figures are in percent.
"""

import argparse
import json
import os
import sys
import time
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any

import bpy  # isort: skip
import addon_utils
import numpy as np
from PIL import Image, ImageDraw

from neuralpets_addon.motion.animate import MotionSettings, baking
from neuralpets_addon.motion.rig import read_body
from neuralpets_addon.scene.access import armature_of, pose_of, present
from neuralpets_addon.scene.evaluation import evaluate_skin_only
from neuralpets_addon.scene.geometry import read_matrices, world_vertices
from neuralpets_addon.scene.model import find_armature, open_model
from neuralpets_addon.scene.parts import skin_objects
from neuralpets_addon.scene.skin import read_skin
from neuralpets_core.geometry.mesh import area_normals
from neuralpets_core.geometry.rotations import yaw
from neuralpets_core.motion.commands import parse_orders
from neuralpets_core.motion.rig_measures import Quadruped

_TOUCHING = 0.01  # a foot this near the floor, in hip heights, is planted
_STRIPS = {"walk": "go to {} walk", "trot": "go to {} trot", "gallop": "go to {} run", "jump": "jump"}
_STRIPS |= {"sit": "sit 0", "sniff": "sniff 1.5", "stretch": "stretch"}
_CELL = (200, 150)


def open_rig(name: str) -> bpy.types.Object:
    if name not in ("cat", "wolf", "horse"):
        open_model(name)
        return find_armature()
    bpy.ops.wm.read_factory_settings(use_empty=True)
    addon_utils.enable("rigify", default_set=True)
    getattr(bpy.ops.object, f"armature_{name}_metarig_add")()
    bpy.ops.pose.rigify_generate()
    return present(bpy.context.object)


class Playback:
    """Bakes commands, and reads each frame back from Blender, in body space."""

    def __init__(self, rig: bpy.types.Object) -> None:
        self.rig, self.body = rig, read_body(rig)
        self._scene = bpy.context.scene
        self.skin = read_skin(rig) if skin_objects(rig) else None
        self._body_from_world = np.eye(4)
        self._body_from_world[:3, :3] = yaw(-self.body.heading)
        self._body_from_world[:3, 3] = -yaw(-self.body.heading) @ self.body.origin
        self._used = [armature_of(rig).bones.find(name) for name in self.body.bones.names]
        evaluate_skin_only(rig)

    def spot(self, forward: float, left: float) -> str:
        x, y, _ = self.body.origin + yaw(self.body.heading) @ (forward, left, 0) * self.body.height
        return f"{x} {y}"

    def bake(self, commands: str) -> int:
        list(baking(self.rig, parse_orders(commands), MotionSettings()))
        return self._scene.frame_end - self._scene.frame_start + 1

    def frame(self, index: int) -> tuple[np.ndarray, np.ndarray]:
        """Each bone's motion from rest (B, 4, 4), and the skin's vertices (V, 3)."""
        self._scene.frame_set(self._scene.frame_start + index)
        graph = bpy.context.evaluated_depsgraph_get()
        into = self._body_from_world @ np.array(self.rig.matrix_world)
        posed = into @ read_matrices(pose_of(self.rig.evaluated_get(graph)).bones, "matrix")[self._used]
        rest = into @ read_matrices(armature_of(self.rig).bones, "matrix_local")[self._used]
        parts = [
            bpy.data.objects[part.name].evaluated_get(graph)
            for part in (self.skin.parts if self.skin else ())
        ]
        vertices = np.concatenate([np.empty((0, 3)), *map(world_vertices, parts)])
        return posed @ np.linalg.inv(rest), (vertices - self.body.origin) @ yaw(self.body.heading)


def _moved(motions: np.ndarray, point: np.ndarray) -> np.ndarray:
    return motions[..., :3, :3] @ point + motions[..., :3, 3]


def _knee_flips(body: Quadruped, motions: np.ndarray) -> int:
    """Frames in which a knee or hock is bent backwards by more than 3 degrees beyond its rest pose."""
    flipped = np.zeros(len(motions), bool)
    for leg in body.legs:
        along = [
            motions[:, run[0], :3, :3] @ step
            for run, step in zip(leg.segments, np.diff(leg.joints, axis=0), strict=True)
        ]
        axis = motions[:, body.core, :3, 1] / np.linalg.norm(
            motions[:, body.core, :3, 1], axis=1, keepdims=True
        )
        along = [each - axis * (each * axis).sum(axis=1, keepdims=True) for each in along]
        for joint, sign in enumerate((leg.limb.knee_sign, -leg.limb.knee_sign)[: len(along) - 1]):
            upper, lower = along[joint : joint + 2]
            bend = sign * np.arctan2((np.cross(upper, lower) * axis).sum(axis=1), (upper * lower).sum(axis=1))
            flipped |= bend < min(sign * (leg.angles[joint + 1] - leg.angles[joint]), 0.0) - np.radians(3)
    return int(flipped.sum())


def measure(playback: Playback) -> dict[str, float]:
    body, spot, goal = playback.body, playback.spot, np.array([3.0, 4.0])
    tour = f"go to {spot(4, -2)}; sit 0.3; go to {spot(9, 4)} trot; jump; rest 0.3; go to {spot(-12, 4)} run"
    started = time.process_time()
    count = playback.bake(f"{tour}; go to {spot(*goal)} trot")
    bake_ms = 1000 * (time.process_time() - started) / count
    motions, skins = (np.array(each) for each in zip(*map(playback.frame, range(count)), strict=True))

    ends = [leg.segments[-1][-1] if leg.paw is None else leg.paw for leg in body.legs]
    # Without a paw bone the sole tilts with the shank, and the ankle is what stays put.
    marks = [leg.joints[-1] if leg.paw is None else leg.toe for leg in body.legs]
    toes = np.stack(
        [_moved(motions[:, end], mark) - (0, 0, mark[2]) for end, mark in zip(ends, marks, strict=True)], 1
    )
    middle = np.mean([_moved(motions[:, leg.segments[0][0]], leg.joints[0]) for leg in body.legs], axis=0)[
        :, :2
    ]
    lows = toes[..., 2]
    if playback.skin:
        owners = playback.skin.bone_indices[:, 0]
        feet = [
            np.isin(
                owners,
                [armature_of(playback.rig).bones.find(body.bones.names[b]) for b in body.bones.below(end)],
            )
            for end in ends
        ]
        if all(foot.any() for foot in feet):
            lows = np.stack([skins[:, foot, 2].min(axis=1) for foot in feet], axis=1)
    touching = np.minimum(lows, toes[..., 2]) < _TOUCHING * body.height
    slides = np.linalg.norm(np.diff(toes[..., :2], axis=0), axis=-1) * (touching[1:] & touching[:-1])
    return {
        "goal_miss_of_body_length": 100 * np.linalg.norm(middle[-1] - goal * body.height) / body.length,
        "slide_of_distance": 100
        * slides.sum(axis=0).max()
        / np.linalg.norm(np.diff(middle, axis=0), axis=1).sum(),
        "planted_share": 100 * touching.mean(),
        "toe_sink_of_height": 100 * max(-toes[..., 2].min(), 0.0) / body.height,
        "paw_skin_sink_of_height": 100 * max(-lows.min(), 0.0) / body.height,
        "knee_flip_frames": _knee_flips(body, motions),
        "frames": count,
        "bake_cpu_ms_a_frame": bake_ms,
    }


def filmstrip(playback: Playback, path: Path, columns: int = 8) -> None:
    """A row for each gait and action, seen from the animal's right."""
    body = playback.body
    picture = Image.new("RGB", (2 * columns * _CELL[0], 2 * len(_STRIPS) * _CELL[1]), "white")
    draw, scale = ImageDraw.Draw(picture), 2 * _CELL[0] / (body.length + 2.7 * body.height)
    for row, (name, command) in enumerate(_STRIPS.items()):
        count = playback.bake(command.format(playback.spot({"walk": 4, "trot": 8}.get(name, 22), 0)))
        frames = count * np.linspace(0.12, 0.68, columns)
        if "go to" in command:
            frames = 0.4 * count + np.arange(columns) * count * {"walk": 0.024, "trot": 0.016}.get(
                name, 0.012
            )
        floor = 2 * (row + 1) * _CELL[1] - 12
        draw.line([0, floor, picture.width, floor], "gray", 2)
        draw.text((8, floor - 2 * _CELL[1] + 24), name, "black", font_size=28)
        for column, index in enumerate(frames.round().astype(int).tolist()):
            motions, skin = playback.frame(index)
            middle = _moved(motions[body.core], body.girdles.mean(axis=0)) * (1, 1, 0)
            corner = np.array([(2 * column + 1) * _CELL[0], floor])
            for shape, colour in _shapes(playback, motions, skin):
                outline = ((shape - middle)[:, ::2] * (scale, -scale) + corner).ravel().tolist()
                draw.polygon(outline, colour) if len(shape) > 2 else draw.line(outline, colour, 5)
    picture.reduce(2).quantize(64).save(path, optimize=True)


def _shapes(playback: Playback, motions: np.ndarray, skin: np.ndarray) -> list[tuple[np.ndarray, Any]]:
    """Shaded triangles from far to near, or a stick per bone if the rig has no skin."""
    if playback.skin is None:
        bones = playback.body.bones
        ends = np.stack([bones.heads, bones.tips], axis=1)
        sticks = np.einsum("bij,bej->bei", motions[:, :3, :3], ends) + motions[:, None, :3, 3]
        colours = np.array(["blue", "black", "red"])[1 + np.sign(bones.heads[:, 1].round(3)).astype(int)]
        return list(zip(sticks[bones.deforming], colours[bones.deforming].tolist(), strict=True))
    corners = skin[playback.skin.triangles]
    normals = area_normals(skin, playback.skin.triangles)
    light = 0.55 + 0.45 * normals @ (0.3, -0.7, 0.65) / (np.linalg.norm(normals, axis=1) + 1e-20)
    order = [index for index in np.argsort(-corners[..., 1].mean(axis=1)) if normals[index, 1] < 0]
    return [(corners[index], tuple(int(light[index] * tone) for tone in (235, 150, 85))) for index in order]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rigs", nargs="+")
    parser.add_argument("--filmstrips", type=Path, metavar="FOLDER", help="draw a sheet for each rig here")
    arguments = parser.parse_args()
    for name in arguments.rigs:
        playback = Playback(open_rig(name))
        figures = {key: round(float(value), 2) for key, value in measure(playback).items()}
        print(json.dumps({"rig": Path(name).stem} | figures), flush=True)
        if arguments.filmstrips:
            arguments.filmstrips.mkdir(parents=True, exist_ok=True)
            filmstrip(playback, arguments.filmstrips / f"{Path(name).stem}.png")


def run_and_exit(main: Callable[[], None]) -> None:
    try:
        main()
    except Exception:
        traceback.print_exc()
        os._exit(1)
    except SystemExit as stop:
        sys.stdout.flush()
        os._exit(int(bool(stop.code)))
    os._exit(0)  # the bpy module can hang while it shuts down


if __name__ == "__main__":
    run_and_exit(main)
