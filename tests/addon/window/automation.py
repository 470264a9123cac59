"""Runs inside a Blender with a window, and works it with the real mouse and keyboard."""

import json
import os
import subprocess
import time
import traceback
from pathlib import Path

import bpy


def window():
    return bpy.context.window_manager.windows[0]


def view_areas():
    return [area for area in window().screen.areas if area.type == "VIEW_3D"]


def area():
    return max(view_areas(), key=lambda area: area.x)


def region(kind="WINDOW"):
    return [region for region in area().regions if region.type == kind][-1]


def inside(kind="WINDOW"):
    return bpy.context.temp_override(window=window(), area=area(), region=region(kind))


def xdotool(*words):
    subprocess.run(["xdotool", *map(str, words)], check=True)


def pause(seconds):
    """Also lets Blender handle events and redraw a few times, however slow it is."""
    end = time.monotonic() + seconds
    for _ in range(3):
        yield
    while time.monotonic() < end:
        yield


def until(condition, what, seconds=240):
    end = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < end, f"timed out waiting for {what}"
        yield


def point(target, x, y):
    """`x` and `y` are in pixels from the region's bottom left."""
    xdotool("mousemove", round(target.x + x), round(window().height - target.y - y))
    yield from pause(0.05)


def drag(button, start, end, steps=5):
    """In the viewport, between points given as shares of its size."""
    for step in range(steps + 1):
        x, y = (a + (b - a) * step / steps for a, b in zip(start, end, strict=True))
        yield from point(region(), x * region().width, y * region().height)
        if step in (0, steps):
            xdotool("mouseup" if step else "mousedown", button)
            yield from pause(0.1)


def press(key):
    yield from point(region(), 0.4 * region().width, 0.5 * region().height)
    xdotool("key", key)
    yield from pause(0.2)


def click(command, across=0.4, scrolls=2):
    """Run the mouse down the sidebar until it is over the button with this Python command, and click."""
    sidebar = region("UI")
    for y in range(sidebar.height - 40, 0, -17):
        yield from point(sidebar, across * sidebar.width, y)
        with inside("UI"):
            copy = bpy.ops.ui.copy_python_command_button
            is_there = copy.poll() and copy() and command in bpy.context.window_manager.clipboard
        if is_there:
            xdotool("click", 1)
            yield from pause(0.3)
            return
    if not scrolls:
        raise AssertionError(f"the sidebar has no button for {command}")
    yield from point(sidebar, across * sidebar.width, sidebar.height / 2)
    xdotool("click", "--repeat", 6, "--delay", 20, 5)  # the wheel
    yield from pause(0.5)
    yield from click(command, across, scrolls - 1)


def screenshot(path):
    yield from pause(0.4)
    subprocess.run(["grab-screen", str(path)], check=True)


def run_steps(steps, folder):
    """Run a generator from a timer. It yields None to wait, or a dictionary of facts for facts.json."""
    facts = {}

    def advance():
        try:
            facts.update(next(steps) or {})
            return 0.02
        except StopIteration:
            facts["finished"] = True
        except Exception:
            facts["error"] = traceback.format_exc()
            subprocess.run(["grab-screen", str(folder / "error.png")])
        Path(folder, "facts.json").write_text(json.dumps(facts, indent=1))
        os._exit(0)  # as in a crash: the test then sees that the backend leaves too

    bpy.app.timers.register(advance, first_interval=1, persistent=True)
