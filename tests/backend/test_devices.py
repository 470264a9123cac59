"""Which device Cycles uses, what the commands say of it, and what happens when a GPU fails."""

import json
import os
import shlex
from types import SimpleNamespace

import bpy
import pytest
import tiny_animal
from command_line import neuralpets

from neuralpets.blender.process import blender_command
from neuralpets_addon.scene import cycles
from neuralpets_core.devices import reporting_devices
from neuralpets_core.errors import PetError
from neuralpets_core.protocol.blender_calls import REPLY_MARK

SMALL = ("--views=2", "--held-out-views=1", "--size=32", "--samples=1", "--held-out-samples=1")


@pytest.fixture
def with_gpu(monkeypatch):
    bpy.ops.wm.read_factory_settings(use_empty=True)
    monkeypatch.setattr(cycles, "_enable_gpus", lambda: "RTX (OPTIX)")
    return bpy.context.scene


def test_the_variable_keeps_cycles_off_the_gpu(with_gpu, monkeypatch):
    assert (cycles.use_cycles(with_gpu), with_gpu.cycles.device) == ("RTX (OPTIX)", "GPU")
    monkeypatch.setenv("NEURALPETS_CYCLES_DEVICE", "cpu")
    assert (cycles.use_cycles(with_gpu), with_gpu.cycles.device) == ("CPU", "CPU")


def test_a_render_that_fails_on_the_gpu_goes_on_with_the_processor(with_gpu, monkeypatch):
    tried, reported, failing = [], [], {"GPU"}

    def render():
        tried.append(with_gpu.cycles.device)
        if tried[-1] in failing:
            raise RuntimeError("Error: Failed to load OptiX kernel")

    operators = SimpleNamespace(render=SimpleNamespace(render=render))
    monkeypatch.setattr(cycles, "bpy", SimpleNamespace(context=bpy.context, ops=operators))
    with reporting_devices(reported.append):
        cycles.use_cycles(with_gpu)
        cycles.render_still()
        cycles.render_still()
    assert tried == ["GPU", "CPU", "CPU"]
    assert [each.device for each in reported[:2]] == ["Cycles device: RTX (OPTIX)", "Cycles device: CPU"]
    assert "Failed to load OptiX kernel" in reported[2].warning
    failing.add("CPU")
    with pytest.raises(PetError, match="Cycles failed"):
        cycles.render_still()


@pytest.mark.skipif(os.name == "nt", reason="the stand-in Blender is a shell script")
@pytest.mark.parametrize("device", ["auto", "cpu"])
def test_a_capture_survives_a_blender_that_crashes_on_its_gpu(tmp_path, device):
    announcement = REPLY_MARK + json.dumps({"progress": {"stage": "", "device": "Cycles device: RX (HIP)"}})
    blender = tmp_path / "blender"
    blender.write_text(
        f'#!/bin/sh\ntest "$NEURALPETS_CYCLES_DEVICE" = cpu && exec {shlex.join(blender_command())}\n'
        f"echo {shlex.quote(announcement)}\nkill -SEGV $$\n"
    )
    blender.chmod(0o755)
    model = tiny_animal.build(tmp_path / "tiny.blend")
    done = neuralpets(
        "capture", model, "-o", tmp_path / "views", *SMALL, "--blender", blender, "--device", device, "--json"
    )
    assert json.loads(done.stdout)["views"] == 2 and "Cycles device: CPU" in done.stderr
    assert ("goes on with the processor" in done.stderr) == ("RX (HIP)" in done.stderr) == (device == "auto")
