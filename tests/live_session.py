"""What Blender's event loop and viewport do for the add-on, done by hand where there is no window."""

import time
from pathlib import Path

import numpy as np

SIZE = 160, 120


def is_alive(pid):
    status = Path(f"/proc/{pid}/status")
    return status.exists() and "zombie" not in status.read_text()


def wait_for(condition, seconds=180):
    """Run the add-on's timers until `condition` holds."""
    from neuralpets_addon.live import viewport
    from neuralpets_addon.tasks.task import poll_tasks

    deadline = time.monotonic() + seconds
    while True:
        viewport.tick()
        poll_tasks()
        if found := condition():
            return found
        assert time.monotonic() < deadline
        time.sleep(0.01)


def finished(slot):
    from neuralpets_addon.tasks.task import tasks

    wait_for(lambda: not tasks[slot].is_active)
    assert tasks[slot].job.state == "done", tasks[slot].job.error
    return tasks[slot]


def camera_view(size=SIZE):
    """Through the scene's camera, with Blender's own matrices."""
    import bpy

    from neuralpets_addon.live.view import ViewportCamera

    graph, camera = bpy.context.evaluated_depsgraph_get(), bpy.context.scene.camera
    projection = camera.calc_matrix_camera(graph, x=size[0], y=size[1])
    return ViewportCamera(np.array(camera.matrix_world.inverted()), np.array(projection), *size)


def settled(view, viewport_id="test"):
    """The feeds of a viewport, once their frames are sharp."""
    import bpy

    from neuralpets_addon.live import viewport
    from neuralpets_addon.live.overlay import overlay

    bpy.context.view_layer.update()
    viewport.sync()
    feeds = overlay.request_frames(viewport_id, [view])
    wait_for(lambda: not overlay.stream.is_busy)
    viewport.sync()
    return feeds


def drawn(view, before=None, feeds=None):
    """What the overlay adds to a viewport: linear for the display, premultiplied, top row first."""
    import bpy

    from neuralpets_addon.groom.offscreen import OffscreenTarget
    from neuralpets_addon.live.overlay import overlay

    feeds = feeds or settled(view)
    canvas = OffscreenTarget(view.width, view.height)
    with canvas.cleared():
        if before:
            before()
        overlay.draw(feeds, view, bpy.context.scene)
    return canvas.pixels()[::-1]


def centre_of(alpha):
    rows, columns = np.indices(alpha.shape) + 0.5
    return np.array([(columns * alpha).sum(), (rows * alpha).sum()]) / alpha.sum()
