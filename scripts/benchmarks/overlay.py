"""What the add-on adds to the backend's time for a frame, and how well its overlay lines up with Cycles.

    python scripts/benchmarks/overlay.py X.pet SHOT.blend

It plays the scene through the add-on's own code and a real backend, into an offscreen viewport.
"""

import argparse
import json
import os
import sys
import time
import traceback
from pathlib import Path
from typing import Any

import bpy
import numpy as np

import neuralpets_addon
from neuralpets_addon.groom.offscreen import OffscreenTarget, start_gpu
from neuralpets_addon.live import binding, compositor, viewport
from neuralpets_addon.live.overlay import overlay
from neuralpets_addon.live.stream import PetFeed
from neuralpets_addon.live.view import ViewportCamera
from neuralpets_addon.properties import scene_properties
from neuralpets_addon.scene import cycles
from neuralpets_addon.scene.access import camera_of, present
from neuralpets_addon.scene.model import open_model
from neuralpets_addon.scene.overrides import set_known
from neuralpets_core.errors import PetError


def camera_view(width: int, height: int) -> ViewportCamera:
    camera = present(bpy.context.scene.camera)
    projection = camera.calc_matrix_camera(bpy.context.evaluated_depsgraph_get(), x=width, y=height)
    return ViewportCamera(np.array(camera.matrix_world.inverted()), np.array(projection), width, height)


def sharp_feed(view: ViewportCamera) -> PetFeed:
    (feed,) = overlay.request_frames("benchmark", [view])
    while overlay.stream.is_busy:
        time.sleep(viewport.tick())
    if feed.shown is None:
        raise PetError(feed.problem or overlay.stream.supervisor.problem)
    viewport.sync()
    return feed


def backend_cpu_seconds() -> float:
    """Over all its threads. Zero where the system has no /proc."""
    threads = Path(f"/proc/{present(overlay.stream.supervisor.connection).process.pid}/task").glob(
        "*/schedstat"
    )
    return sum(int(thread.read_text().split()[0]) for thread in threads) / 1e9


def play(size: tuple[int, int], frame_rate: int, count: int) -> dict[str, float]:
    """Medians. The add-on's are processor time, so that other work on the machine does not count."""
    scene = bpy.context.scene
    scene_properties(scene).frame_rate, rows = frame_rate, []
    sharp_feed(camera_view(*size))
    for index in range(count):
        scene.frame_set(scene.frame_start + (index + 1) % (scene.frame_end - scene.frame_start + 1))
        view, backend_before, started = camera_view(*size), backend_cpu_seconds(), time.thread_time()
        (feed,) = overlay.request_frames("benchmark", [view])
        asked = time.thread_time()
        while feed.is_behind and not overlay.stream.supervisor.problem:
            overlay.stream.pump(1)
        overlay.stream.is_playing = True
        shown = present(feed.shown)
        compositor.textures_of(shown)
        taken, backend = time.thread_time(), backend_cpu_seconds() - backend_before
        rows.append((asked - started, taken - asked, shown.seconds, backend, shown.scale / 1000))
    overlay.stream.is_playing = False
    send, receive, wall, cpu, scale = np.median(rows[count // 4 :], axis=0) * 1000
    # A busy machine stretches the wall time. On a quiet one, a frame takes at least this long.
    lower_bound = min(wall, cpu / (os.cpu_count() or 1)) if cpu else wall
    figures = {
        "pose_out_ms": send,
        "frame_in_ms": receive,
        "backend_ms": wall,
        "backend_least_ms": lower_bound,
    }
    return {name: round(value, 3) for name, value in figures.items()} | {
        "share": round((send + receive) / lower_bound, 3),
        "resolution": round(scale, 3),
    }


def offset_from_cycles(size: tuple[int, int]) -> float:
    """In pixels: the shift that best lays the overlay's alpha on Cycles', by Gauss-Newton after a blur."""
    from scipy import ndimage

    scene = bpy.context.scene
    view, canvas = camera_view(*size), OffscreenTarget(*size)
    feed = sharp_feed(view)
    with canvas.cleared():
        overlay.draw([feed], view, scene)
    drawn = ndimage.gaussian_filter(canvas.pixels()[::-1, :, 3], 2)
    set_known(
        scene.render, engine="CYCLES", resolution_x=size[0], resolution_y=size[1], resolution_percentage=100
    )
    set_known(scene.cycles, samples=4, use_denoising=False)
    cycles.use_plain_frames(scene, bpy.context.view_layer)
    cycles.use_exr(scene)
    cycles.render_still()
    with cycles.saved_render(scene) as path:
        truth = ndimage.gaussian_filter(cycles.load_exr(path)[..., 3], 2)
    jacobian, shift = np.stack([gradient.ravel() for gradient in np.gradient(truth)], axis=1), np.zeros(2)
    for _ in range(20):
        residual = (ndimage.shift(drawn, shift, order=1) - truth).ravel()
        shift += np.linalg.lstsq(jacobian, residual, rcond=None)[0]
    return round(float(np.linalg.norm(shift)), 3)


def measure(pet: Path, scene_file: Path, frames: int) -> dict[str, Any]:
    open_model(scene_file)
    start_gpu()
    neuralpets_addon.register()
    binding.bind(binding.rig_for(pet, bpy.context), pet)
    viewport.sync()
    figures: dict[str, Any] = {
        "512x512, whole": play((512, 512), 1, frames),
        "1280x720, whole": play((1280, 720), 1, frames),
        "1280x720, aiming at 24 a second": play((1280, 720), 24, frames),
        "offset_px, perspective": offset_from_cycles((640, 480)),
    }
    camera_data = camera_of(present(bpy.context.scene.camera))
    (feed,) = overlay.stream.feeds.values()
    picture = present(feed.shown).pictures[0]
    set_known(camera_data, type="ORTHO", ortho_scale=640 * picture.mean_depth / picture.camera.focal[0])
    figures["offset_px, orthographic"] = offset_from_cycles((640, 480))
    neuralpets_addon.unregister()
    return figures


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("pet", type=Path)
    parser.add_argument("scene", type=Path, help="the animal alone, with an action and a camera")
    parser.add_argument("--frames", type=int, default=40)
    arguments = parser.parse_args()
    results, code = os.fdopen(os.dup(1), "w"), 0
    os.dup2(2, 1)  # Cycles prints its progress
    try:
        print(json.dumps(measure(arguments.pet, arguments.scene, arguments.frames), indent=1), file=results)
    except Exception as error:
        print(error if isinstance(error, PetError) else traceback.format_exc(), file=sys.stderr)
        code = 1
    results.flush()
    os._exit(code)  # the bpy module can hang while it shuts down
