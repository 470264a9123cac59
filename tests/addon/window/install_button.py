"""Installing, using and removing the backend. Blender runs it with: -- ZIP BACKEND MODEL FOLDER."""

import os
import socket
import sys
from pathlib import Path
from unittest import mock

import bpy

sys.path.insert(0, str(Path(__file__).parent))
from automation import click, pause, run_steps, screenshot, until, xdotool
from workflow import FOLDER, MODEL, addon_module, finished, install_extension, overlay, rig, sharp, task


def home():
    return addon_module("core.install.home").Home()


def confirm(command, picture):
    earlier = addon_module("tasks.task").tasks.get("install")
    yield from click(command)
    yield from screenshot(FOLDER / picture)
    assert addon_module("tasks.task").tasks.get("install") is earlier, "it did not ask first"
    xdotool("key", "Return")
    yield from until(lambda: addon_module("tasks.task").tasks.get("install") is not earlier, command, 30)


def offline():
    yield from screenshot(FOLDER / "offline.png")
    yield {"enabled_offline": bpy.ops.neuralpets.install_backend.poll()}
    bpy.context.preferences.system.use_online_access = True
    yield from pause(0.5)


def no_network():
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        index = f"http://127.0.0.1:{silent.getsockname()[1]}/simple"
        variables = {name: value for name, value in os.environ.items() if not name.startswith("PIP_")}
        variables |= {"PIP_CONFIG_FILE": os.devnull, "PIP_INDEX_URL": index}
        with mock.patch.dict(os.environ, variables, clear=True):
            yield from confirm("neuralpets.install_backend(", "asking.png")
        yield from until(lambda: not task("install").is_active, "the failure")
    yield from screenshot(FOLDER / "no-network.png")
    yield {"no_network": task("install").job.error}


def cancel_and_resume():
    yield from confirm("neuralpets.install_backend(", "asking.png")
    job = task("install").job
    yield from until(lambda: job.progress.stage.startswith("Downloading") or not job.is_active, "pip", 600)
    assert job.is_active, job.error
    yield from screenshot(FOLDER / "downloading.png")
    yield from click("neuralpets.cancel(", across=0.7)
    yield from until(lambda: not job.is_active, "the cancel", 30)
    yield from screenshot(FOLDER / "cancelled.png")
    yield {"cancelled": [job.state, home().program.exists(), job.error]}
    yield from click("neuralpets.resume(")
    yield from finished("install")
    yield from screenshot(FOLDER / "installed.png")
    yield {"installed": task("install").summary}


def use_and_remove():
    addon_module("live.binding").bind(rig(), MODEL.with_suffix(".pet"))
    yield from sharp("pet")
    yield {"program": overlay().stream.supervisor.connection.process.args[0]}
    yield {"megabytes": sum(path.lstat().st_size for path in home().folder.rglob("*")) // 10**6}
    bpy.ops.neuralpets.test_backend()
    yield from finished("check")
    bpy.ops.preferences.addon_show(module=addon_module("preferences").ADDON)
    yield from pause(3)
    yield from screenshot(FOLDER / "preferences.png")
    bpy.ops.neuralpets.remove_backend()
    yield from finished("install")
    yield {"left": home().folder.exists()}


def stages():
    for stage in (install_extension, offline, no_network, cancel_and_resume, use_and_remove):
        yield from stage()


if __name__ == "__main__":
    run_steps(stages(), FOLDER)
