"""Finding the backend, and what becomes of its processes."""

import os
import re
import shlex
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from live_session import is_alive

from neuralpets_addon.link.connection import BackendLost, Connection
from neuralpets_addon.link.job import BackendJob
from neuralpets_addon.link.locate import backend_command, install_command
from neuralpets_addon.live.supervisor import Supervisor
from neuralpets_core.animal import Pose
from neuralpets_core.camera import Camera
from neuralpets_core.errors import PetError
from neuralpets_core.install.cards import find_cards
from neuralpets_core.install.home import Home, Installed
from neuralpets_core.version import VERSION

PARENT = """
import sys, time
from neuralpets_addon.link.connection import Connection
from neuralpets_addon.link.job import BackendJob
from neuralpets_addon.link.locate import backend_command
connection = Connection(backend_command())
job = BackendJob(backend_command(), ["train", *sys.argv[1:]])
while job.is_active and not (connection.device and job.progress.note.startswith("loss")):
    connection.receive(0.05), job.poll(), time.sleep(0.05)
print(connection.process.pid, job.process.pid, job.error, flush=True)
time.sleep(600)
"""


def eventually(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return found


def script(text):
    return [sys.executable, "-c", text]


def test_nothing_outlives_a_killed_blender_and_training_is_saved(tiny_pet, tmp_path):
    options = [
        tiny_pet.with_suffix(".dataset"),
        "-o",
        tmp_path / "a.pet",
        "--steps=999999",
        "--resolution=16",
    ]
    variables = os.environ | {"TMPDIR": str(tmp_path)}
    with subprocess.Popen([*script(PARENT), *options], stdout=subprocess.PIPE, env=variables) as parent:
        try:
            children = [int(word) for word in parent.stdout.readline().split()]
            open_files = [str(link.resolve()) for link in Path(f"/proc/{children[0]}/fd").iterdir()]
        finally:
            parent.kill()
    assert not any("socket:" in name or "/dev/shm" in name for name in open_files)
    assert any("memfd:neuralpets" in name for name in open_files)
    eventually(lambda: not any(map(is_alive, children)))
    assert (tmp_path / "a.pet.checkpoint").is_file()


def test_bad_requests_are_refused_and_the_backend_goes_on(tiny_pet):
    connection, bones = Connection(backend_command()), np.stack([np.eye(4)] * 7)
    camera = Camera(np.eye(4), 32, 32, (8.0, 8.0), (16.0, 16.0), orthographic=True, near=-9)
    eventually(lambda: connection.receive(0.1) or connection.is_idle)

    def reply(pet, pose, pose_id):
        connection.send_request(str(pet), pose, pose_id, [camera], antialias=False)
        return eventually(lambda: connection.receive(0.1))

    try:
        assert "does not exist" in reply("nowhere.pet", Pose(np.eye(4), bones), 1).reason
        assert "7 bones" in reply(tiny_pet, Pose(np.eye(4), bones[:3]), 2).reason
        assert "not finite" in reply(tiny_pet, Pose(np.eye(4) * np.nan, bones), 3).reason
        assert reply(tiny_pet, Pose(np.eye(4), bones), 4).pictures[0].rgba.any()
    finally:
        connection.close()


def test_a_backend_of_another_release_is_refused():
    connection = Connection(script("""print('hello\\n{"kind": "Ready", "protocol": 0, "device": "CPU"}')"""))
    with pytest.raises(BackendLost, match="another release"):
        eventually(lambda: connection.receive(0.1))


@pytest.mark.parametrize("checker", ["the backend", "the add-on"])
def test_each_side_checks_the_others_version(checker, monkeypatch):
    # An add-on that sends the backend's own version is let in, and must then notice by itself.
    module = "protocol.process" if checker == "the backend" else "version"
    monkeypatch.setattr(f"neuralpets_core.{module}.VERSION", "9.9")
    expected = rf"another release \({VERSION}\) than the add-on \(9.9\)"
    job = BackendJob(backend_command(), ["info", "nothing.pet"])
    eventually(lambda: job.poll() or not job.is_active)
    assert job.state == "failed" and re.search(expected, job.error)
    connection = Connection(backend_command())
    with pytest.raises(BackendLost, match=expected):
        eventually(lambda: connection.receive(0.1))


@pytest.mark.skipif(bool(find_cards()), reason="it needs a machine whose torch finds no GPU")
def test_the_panel_learns_the_device_and_why_a_card_goes_unused(tiny_pet, tmp_path, monkeypatch):
    (tmp_path / "nvidia-smi").write_text("#!/bin/sh\necho 'GPU-1, 470.82, 8.6, GeForce RTX 3080'")
    (tmp_path / "nvidia-smi").chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    expected = (
        "not used. The GeForce RTX 3080 has driver 470, and needs 528 or later. Update the NVIDIA driver."
    )
    connection = Connection(backend_command())
    try:
        eventually(lambda: connection.receive(0.1) or connection.is_idle)
        assert connection.device == "CPU" and expected in connection.warning
    finally:
        connection.close()
    job = BackendJob(backend_command(), ["eval", tiny_pet, tiny_pet.with_suffix(".dataset")])
    eventually(lambda: job.poll() or not job.is_active)
    assert job.state == "done", job.error
    assert [*job.devices.values()] == ["Device: CPU"] and expected in job.warnings[0]


def test_a_backend_that_keeps_crashing_is_not_restarted_forever():
    supervisor, starts = Supervisor(lambda: Connection(script("import os; os.kill(os.getpid(), 9)"))), 0
    while connection := supervisor.ensure_running():
        starts += 1
        with pytest.raises(BackendLost) as loss:
            eventually(lambda: connection.receive(0.1))
        supervisor.record_crash(str(loss.value))
    assert starts == 3 and "ended by the system" in supervisor.problem


def test_a_failed_job_gives_the_backends_error_message(tmp_path):
    job = BackendJob(backend_command(), ["capture", tmp_path / "nö.blend", "-o", tmp_path, "--views=99999"])
    eventually(lambda: job.poll() or not job.is_active)
    assert (job.state, job.error) == ("failed", "Cannot capture with --views 99999. Choose from 1 to 50000.")


def test_the_backend_is_found_from_whatever_the_user_points_at(tmp_path, monkeypatch):
    program = tmp_path / "my pëts" / ".venv" / "bin" / "neuralpets"
    program.parent.mkdir(parents=True)
    program.touch()
    for chosen in (program, *program.parents[:3], f' "{program}" '):
        assert backend_command(str(chosen)) == [str(program)]
    assert backend_command(sys.executable) == [sys.executable, "-m", "neuralpets"]
    with pytest.raises(PetError, match="does not start"):
        Connection([str(program)])
    monkeypatch.setattr(sys, "executable", "/Zoë's Blender/python")
    assert shlex.split(install_command())[0] == "/Zoë's Blender/python"


def test_an_installed_backend_is_found_unless_it_needs_an_update(tmp_path, monkeypatch):
    monkeypatch.setenv("NEURALPETS_HOME", str(tmp_path))
    monkeypatch.delenv("NEURALPETS_BACKEND", raising=False)
    program = tmp_path / "env-1" / "bin" / "neuralpets"
    program.parent.mkdir(parents=True)
    program.touch()
    installed = Installed(VERSION, "env-1", sys.executable, "cpu")
    Home().make_current(installed)
    assert backend_command() == [str(tmp_path / "bin" / "neuralpets")]
    for change in ({"version": "0.0.9"}, {"base_python": str(tmp_path / "an old Blender")}):
        Home().make_current(replace(installed, **change))
        with pytest.raises(PetError, match="Press Update Backend"):
            backend_command()


def test_blenders_command_line_reaches_the_backend_with_this_blender(rig, tmp_path, monkeypatch, capfd):
    from neuralpets_addon.ui.command import execute

    monkeypatch.setenv("NEURALPETS_BLENDER", str(tmp_path / "no blender"))
    monkeypatch.setattr(
        "neuralpets_addon.ui.command.bpy", SimpleNamespace(app=SimpleNamespace(binary_path=""))
    )
    (tmp_path / "a.blend").touch()
    assert execute(["batch", str(tmp_path), "-o", str(tmp_path / "out")]) == 1
    assert "no blender is not a program" in capfd.readouterr().err
    assert execute([]) == 0 and "batch" in capfd.readouterr().out
