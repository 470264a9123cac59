"""What play mode's loop and a stereo pair cost beside a frame, and how well the two eyes agree.

python scripts/benchmarks/play.py X.pet SHOT.blend [--tuned OTHER.pet]
"""

import argparse
import json
import os
import sys
import time
import traceback
from dataclasses import replace
from pathlib import Path
from typing import Any

import bpy
import numpy as np
from overlay import camera_view, sharp_feed

import neuralpets_addon
from neuralpets_addon.groom.offscreen import start_gpu
from neuralpets_addon.live import binding, compositor, viewport
from neuralpets_addon.live.overlay import overlay
from neuralpets_addon.live.view import ViewportCamera
from neuralpets_addon.play.session import Session
from neuralpets_addon.properties import scene_properties
from neuralpets_addon.scene.access import present
from neuralpets_addon.scene.model import open_model

_SIZE, _FRAMES = (512, 512), 60


def _views(session: Session, view: ViewportCamera, start: np.ndarray, eyes: int) -> list[ViewportCamera]:
    """The shot's camera, carried along with the animal."""
    animal, carried = session.pack.players[0].animal, np.eye(4)
    carried[:2, 3] = start - animal.place[:2]
    views = []
    for shift in [0.0] if eyes == 1 else [-0.032, 0.032]:
        moved = view.view_from_world @ carried
        moved[0, 3] -= shift
        views.append(replace(view, view_from_world=moved))
    return views


def loop_times(pet: Path, scene_file: Path) -> dict[str, float]:
    """Each pass steers, steps, retargets, poses the rig and waits for its frame: nothing overlaps."""
    open_model(scene_file)
    start_gpu()
    neuralpets_addon.register()
    rig = binding.rig_for(pet, bpy.context)
    binding.bind(rig, pet)
    viewport.sync()
    scene_properties(bpy.context.scene).frame_rate = 1  # keeps the resolution full
    view = camera_view(*_SIZE)
    sharp_feed(view)
    session, rows = Session([rig]), dict[int, list[tuple[float, float]]]({1: [], 2: []})
    start, overlay.stream.is_playing = session.pack.players[0].animal.place[:2], True
    for number in range(2 * _FRAMES):
        eyes, started = 1 + number % 2, time.perf_counter()
        session.pack.steer(1, 0.3, "trot")
        session.advance(1 / bpy.context.scene.render.fps)
        (feed,) = overlay.request_frames(eyes, _views(session, view, start, eyes))
        while feed.is_behind and not overlay.stream.supervisor.problem:
            overlay.stream.pump(1)
        shown = present(feed.shown)
        for eye in range(eyes):
            compositor.textures_of(shown, eye)
        if shown.scale == 1:
            rows[eyes].append((time.perf_counter() - started, shown.seconds))
        overlay.stream.is_playing = True
    session.finish()
    neuralpets_addon.unregister()
    (loop, single), (stereo_loop, pair) = (1000 * np.median(rows[eyes], axis=0) for eyes in (1, 2))
    figures = {"frame_ms": single, "pair_ms": pair, "loop_ms": loop, "stereo_loop_ms": stereo_loop}
    figures |= {
        "pair_in_frames": pair / single,
        "loop_in_renders": loop / single,
        "stereo_loop_in_renders": stereo_loop / pair,
    }
    return {name: round(float(value), 2) for name, value in figures.items()}


def left_right_error(pet_file: Path, scene_file: Path) -> float:
    """RMS over the shot's frames, in 8-bit levels."""
    from neuralpets.api import Renderer, Shot, load_pet
    from neuralpets.rendering.stereo import USUAL_SEPARATION, EyeImage, disagreement, eye

    renderer, errors = Renderer(load_pet(pet_file)), []
    with Shot.of(renderer.pet, scene_file) as shot:
        for frame in map(shot.read, shot.frames):
            distance = float(np.median(frame.camera.project(np.asarray(frame.pose.vertices))[1]))
            cameras = [
                eye(frame.camera, side * USUAL_SEPARATION * distance, distance) for side in (-0.5, 0.5)
            ]
            left, right = map(EyeImage.of, renderer.render_all(renderer.pose(frame.pose), cameras), cameras)
            errors.append(disagreement(left, right).numpy())
    return round(255 * float(np.sqrt(np.square(np.concatenate(errors)).mean())), 3)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("pet", type=Path)
    parser.add_argument("scene", type=Path, help="the animal alone, with a camera")
    parser.add_argument("--tuned", type=Path, nargs="+", default=[], help="the same pet, fine-tuned")
    arguments = parser.parse_args()
    try:
        results: dict[str, Any] = loop_times(arguments.pet, arguments.scene)
        results["left_right_error"] = {
            p.name: left_right_error(p, arguments.scene) for p in (arguments.pet, *arguments.tuned)
        }
        print(json.dumps(results, indent=1), flush=True)
    except Exception:
        traceback.print_exc()
        sys.stderr.flush()
        os._exit(1)
    os._exit(0)  # the bpy module can hang while it shuts down
