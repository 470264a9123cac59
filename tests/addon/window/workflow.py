"""What an artist does with the extension, in order. Blender runs it with: -- ZIP BACKEND MODEL FOLDER."""

import importlib
import os
import signal
import sys
from pathlib import Path

import bpy

sys.path.insert(0, str(Path(__file__).parent))
from automation import (
    area,
    click,
    drag,
    inside,
    pause,
    press,
    region,
    run_steps,
    screenshot,
    until,
    view_areas,
    window,
)

PACKAGE = "bl_ext.user_default.neuralpets"
ZIP, BACKEND, MODEL, FOLDER = map(Path, sys.argv[sys.argv.index("--") + 1 :])


def addon_module(name):
    return importlib.import_module(f"{PACKAGE}.{name}")


def overlay():
    return addon_module("live.overlay").overlay


def task(slot):
    return addon_module("tasks.task").tasks[slot]


def rig():
    return next(found for found in bpy.data.objects if found.type == "ARMATURE")


def fur():
    return next(found for found in bpy.data.objects if found.type == "CURVES")


def sharp(name, feeds=1):
    """Wait for the refined frames, and take a picture."""
    stream = overlay().stream
    yield from pause(0.5)
    yield from until(lambda: sum(bool(f.shown) for f in stream.feeds.values()) >= feeds, name)
    yield from until(lambda: not stream.is_busy and fur().hide_viewport, name)
    yield from screenshot(FOLDER / f"{name}.png")


def finished(slot):
    yield from until(lambda: not task(slot).is_active, slot, 900)
    assert task(slot).job.state == "done", task(slot).job.error


def show_sidebar():
    yield from pause(0.5)  # right after loading a file, Blender crashes at the next line
    area().spaces.active.show_region_ui = True
    yield from pause(1)
    region("UI").active_panel_category = "Neural Pets"
    area().tag_redraw()
    yield from pause(0.5)


def install_extension():
    with inside():
        bpy.ops.extensions.package_install_files(
            filepath=str(ZIP), repo="user_default", enable_on_install=True
        )
    yield from until(lambda: PACKAGE in bpy.context.preferences.addons, "the extension")
    yield from press("Escape")  # the splash screen
    bpy.ops.wm.open_mainfile(filepath=str(MODEL), load_ui=False)
    yield from pause(0.5)
    bpy.context.scene.cycles.use_denoising = False  # Debian's Blender has no denoiser
    bpy.context.preferences.view.smooth_view = 0
    bpy.context.preferences.view.show_tooltips = False
    area().spaces.active.region_3d.view_perspective = "CAMERA"
    area().spaces.active.region_3d.view_camera_zoom = 12
    yield from show_sidebar()


def install():
    yield from install_extension()
    preferences = bpy.context.preferences.addons[PACKAGE].preferences
    preferences.backend = str(FOLDER / "nowhere")
    yield from screenshot(FOLDER / "no-backend.png")
    preferences.backend = str(BACKEND)


def convert():
    settings = rig().neuralpets
    yield from screenshot(FOLDER / "ready.png")
    settings.preset, settings.views, settings.size, settings.steps, settings.resolution = (
        "custom",
        16,
        64,
        500,
        48,
    )
    yield from pause(0.5)
    yield from click("neuralpets.convert(command='convert')")
    yield from until(lambda: task("convert").job.progress.stage == "Rendering views", "the capture")
    yield from screenshot(FOLDER / "capturing.png")
    yield from until(lambda: overlay().previews or not task("convert").is_active, "a preview")
    yield from sharp("training")
    yield from finished("convert")
    yield from sharp("converted")
    yield {"binding": rig().neuralpets.path}


def animate():
    yield from press("space")
    poses = set()
    yield from until(
        lambda: (
            poses.update(f.shown.request.pose_id for f in overlay().stream.feeds.values()) or len(poses) > 8
        ),
        "playback",
    )
    yield from screenshot(FOLDER / "playing.png")
    yield from press("space")
    yield from drag(2, (0.4, 0.5), (0.46, 0.47))
    yield from sharp("orbited")


def compare():
    bpy.context.scene.neuralpets.compare_samples = 8
    yield from click("neuralpets.compare(")
    yield from finished("compare")
    yield from pause(0.5)
    yield from drag(1, (0.3, 0.5), (0.36, 0.5), steps=2)
    yield {"wipe": bpy.context.window_manager.neuralpets.wipe, "psnr": task("compare").job.result["psnr"]}
    for key, name in (("1", "wipe"), ("2", "side-by-side"), ("3", "difference")):
        yield from press(key)
        yield from screenshot(FOLDER / f"{name}.png")
    yield from press("Escape")


def disturb():
    """Each of these once made some add-on lose its picture, or touch freed data."""
    bpy.context.view_layer.objects.active = rig()
    rig().select_set(True)
    rig().show_in_front = True
    with inside():
        bpy.ops.object.mode_set(mode="POSE")
        bpy.ops.ed.undo_push()
        bpy.ops.pose.select_all(action="SELECT")
        bpy.ops.ed.undo_push()
    yield from press("ctrl+z")
    yield from sharp("posing")
    area().spaces.active.shading.type = "WIREFRAME"
    yield from sharp("wireframe")
    area().spaces.active.shading.type = "SOLID"
    with inside():
        bpy.ops.object.mode_set(mode="OBJECT")
        bpy.ops.mesh.primitive_cylinder_add(
            radius=0.05 * max(rig().dimensions), depth=max(rig().dimensions) * 2
        )
        bpy.ops.screen.area_split(direction="VERTICAL", factor=0.35)
    yield from pause(1)
    other = min(view_areas(), key=lambda found: found.x)
    other.spaces.active.show_region_ui = False
    with bpy.context.temp_override(window=window(), area=other, region=other.regions[-1]):
        bpy.ops.view3d.view_axis(type="RIGHT")
    yield from sharp("split", feeds=2)
    bpy.context.scene.render.resolution_percentage, bpy.context.scene.cycles.samples = 25, 1
    bpy.context.preferences.view.render_display_type = "NONE"
    yield from press("F12")
    yield from until(
        lambda: "Render Result" in bpy.data.images and not bpy.app.is_job_running("RENDER"), "F12"
    )
    yield from sharp("rendered", feeds=2)


def reopen_and_kill():
    saved = FOLDER / "shot ü" / "shot.blend"
    saved.parent.mkdir()
    bpy.ops.wm.save_as_mainfile(filepath=str(saved))
    bpy.ops.wm.open_mainfile(filepath=str(saved))
    yield from show_sidebar()
    yield from sharp("reopened", feeds=2)
    supervisor = overlay().stream.supervisor
    first = supervisor.connection.process.pid
    os.kill(first, signal.SIGKILL)
    yield from until(
        lambda: supervisor.connection and supervisor.connection.process.pid != first, "the restart"
    )
    yield from drag(2, (0.3, 0.5), (0.35, 0.5), steps=2)
    yield from sharp("restarted", feeds=2)
    yield {
        "rebound": rig().neuralpets.path,
        "death": supervisor.last_crash,
        "backend": supervisor.connection.process.pid,
    }


def render():
    bpy.context.preferences.view.render_display_type = "AREA"
    bpy.context.scene.render.resolution_percentage = 100
    with inside():
        bpy.ops.neuralpets.render()
    yield from finished("render")
    yield from screenshot(FOLDER / "still.png")
    editors = [found for found in window().screen.areas if found.type == "IMAGE_EDITOR"]
    yield {"still": [editor.spaces.active.image.name for editor in editors]}


def stages():
    for stage in (install, convert, animate, compare, disturb, reopen_and_kill, render):
        yield from stage()


if __name__ == "__main__":
    run_steps(stages(), FOLDER)
