"""Play mode and the landmark tool, or else VR. Blender runs it with: -- ZIP BACKEND MODEL FOLDER."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import bpy
import numpy as np

sys.path.insert(0, str(Path(__file__).parent))
from automation import area, inside, pause, point, press, region, run_steps, screenshot, until, xdotool
from workflow import FOLDER, MODEL, addon_module, install, overlay, rig, sharp


def session():
    return addon_module("ui.play").playing.session


def animal():
    return session().pack.players[0].animal


def pose():
    bpy.context.view_layer.update()
    return np.array([bone.matrix for bone in rig().pose.bones])


def prepare():
    yield from install()
    addon_module("live.binding").bind(rig(), MODEL.with_suffix(".pet"))
    view = area().spaces.active.region_3d
    view.view_perspective, view.view_distance, view.view_location = "PERSP", 2.6, (0, -0.5, 0.1)
    yield from sharp("before")


def start(**options):
    yield from point(region(), 0.4 * region().width, 0.5 * region().height)
    with inside():
        bpy.ops.neuralpets.play("INVOKE_DEFAULT", **options)
    yield from pause(0.3)


def play():
    before, action = pose(), rig().animation_data.action
    yield from start()
    yield from press("c")
    yield from until(lambda: animal().controller.drive.holds("sit"), "sitting")
    yield from screenshot(FOLDER / "sitting.png")
    yield from press("Escape")
    yield {"put_back": bool(np.allclose(pose(), before)) and rig().animation_data.action == action}

    yield from start()
    yield from press("r")
    shown = {}

    def watch(condition):
        shown[len(session().takes[-1])] = pose()
        return condition()

    xdotool("keydown", "w")
    yield from until(lambda: watch(lambda: animal().place[1] < -0.3), "walking", 60)
    xdotool("keyup", "w")
    yield from point(region(), 0.3 * region().width, 0.35 * region().height)
    xdotool("click", 1)
    yield from pause(0.3)
    goal = session().pack.user_position
    yield from screenshot(FOLDER / "recording.png")
    yield from until(lambda: watch(lambda: np.linalg.norm(animal().place[:2] - goal) < 0.05), "the goal", 60)
    yield from press("Return")
    scene, errors = bpy.context.scene, []
    for count, wanted in (pair for pair in shown.items() if pair[0]):
        scene.frame_set(scene.frame_start + count - 1)
        errors.append(float(np.abs(pose() - wanted).max()))
    yield {
        "action": rig().animation_data.action.name,
        "frames_compared": len(errors),
        "replay_error": max(errors),
    }


def mark():
    bpy.context.scene.neuralpets_photos.folder = str(FOLDER / "photos")
    yield from point(region(), 0.4 * region().width, 0.5 * region().height)
    with inside():
        bpy.ops.neuralpets.place_landmarks("INVOKE_DEFAULT")
    viewer = addon_module("ui.photos").session.viewer
    for place in ((100, 50), None, (300, 200)):
        if place:
            yield from point(region(), *viewer.on_screen(place))
        xdotool(*(("click", 1) if place else ("key", "space")))
        yield from pause(0.3)
    yield from screenshot(FOLDER / "landmarks.png")
    yield {"marked_corner": (viewer.on_screen((20, 20)) + np.array([region().x, region().y])).tolist()}
    yield from press("Escape")


def start_monado():
    """On this Blender's own screen, with a simulated headset and controllers, and a socket of its own."""
    os.environ["XDG_RUNTIME_DIR"] = folder = tempfile.mkdtemp()
    simulated = {"SIMULATED_ENABLE": "1", "SIMULATED_LEFT": "simple", "SIMULATED_RIGHT": "simple"}
    small = {"XRT_COMPOSITOR_SCALE_PERCENTAGE": "70", "XRT_COMPOSITOR_FORCE_XCB": "1", "XRT_NO_STDIN": "1"}
    service = subprocess.Popen(["monado-service"], env=os.environ | simulated | small)
    yield from until(lambda: Path(folder, "monado_comp_ipc").exists(), "Monado", 30)
    yield from pause(2)
    return service


def vr():
    service = yield from start_monado()
    try:
        yield from play_in_vr()
    finally:
        service.kill()


def play_in_vr():
    yield from start(vr=True)
    yield from until(lambda: overlay().mirrored and overlay().mirrored[0].shown, "a stereo frame", 90)
    yield from until(lambda: animal().place[1] < -0.5, "the pet to come", 60)
    yield from screenshot(FOLDER / "vr.png")
    left, right = (picture.camera for picture in overlay().mirrored[0].shown.pictures)
    xr_input = addon_module("play.controllers").read_input()
    yield {
        "eye_separation": float(
            (right.world_from_camera - left.world_from_camera)[:3, 3] @ left.world_from_camera[:3, 0]
        ),
        "eye_size": [left.width, left.height],
        "hands": [hand is not None for hand in xr_input.hands],
    }
    yield from press("Escape")
    yield from until(lambda: not addon_module("play.controllers").is_running(), "the session's end", 30)


def stages():
    for stage in (prepare, vr) if os.environ.get("XR_RUNTIME_JSON") else (prepare, play, mark):
        yield from stage()


if __name__ == "__main__":
    run_steps(stages(), FOLDER)
