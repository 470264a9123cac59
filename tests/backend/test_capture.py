import json
import os
import shutil
import signal
import subprocess
import sys
import time
from dataclasses import replace

import bpy
import numpy as np
import OpenEXR
import pytest
import tiny_animal

from neuralpets.cli import main
from neuralpets.pipeline.capture import CaptureSettings, capture, capture_shard
from neuralpets_core.errors import PetError
from neuralpets_core.formats.dataset import read_dataset

SETTINGS = CaptureSettings(
    views=12, held_out_views=1, size=48, samples=2, held_out_samples=4, actions=("Walk",), varied_lights=True
)
OPTIONS = "--views 12 --held-out-views 1 --size 48 --samples 2 --held-out-samples 4 --actions Walk"
OPTIONS += " --views-per-pose 2"
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs process groups and resource limits")


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    tiny_animal.create(strands=300)
    return tiny_animal.save(tmp_path_factory.mktemp("zoë's pets") / "tiny animal.blend")


@pytest.fixture(scope="module")
def complete(model):
    return capture(model, model.with_name("whole"), SETTINGS)


@pytest.fixture
def copy(complete, tmp_path):
    return shutil.copytree(complete.folder, tmp_path / "copy")


def command(model, folder):
    return [sys.executable, "-m", "neuralpets", "capture", model, "-o", folder, *OPTIONS.split()]


def pixels(view):
    return OpenEXR.File(str(view.image)).channels()["RGBA"].pixels


def modification_times(folder):
    return {path: path.stat().st_mtime_ns for path in folder.rglob("*.*") if not path.name.startswith(".")}


def assert_same_views(dataset, complete):
    assert dataset.finished
    for view, expected in zip(dataset.views, complete.views, strict=True):
        np.testing.assert_allclose(pixels(view), pixels(expected), atol=2e-3)
        np.testing.assert_allclose(
            view.camera.world_from_camera, expected.camera.world_from_camera, atol=1e-5
        )


def test_images_are_half_premultiplied_and_held_out_poses_unseen(complete):
    assert [(view.held_out, view.samples) for view in complete.views].count((False, 2)) == 12
    (held_out,) = (view for view in complete.views if view.held_out)
    assert held_out.samples == 4 and [view.pose for view in complete.views].count(held_out.pose) == 1
    for view in complete.views:
        image = pixels(view)
        assert image.dtype == np.float16 and image.shape == (48, 48, 4)
        assert not image[image[..., 3] == 0].any() and image[..., 3].max() == 1


@posix_only
@pytest.mark.parametrize("stop", ["SIGKILL", "SIGINT"])
def test_a_stopped_capture_resumes_to_the_same_dataset(model, complete, tmp_path, stop):
    streams = {"stderr": subprocess.PIPE, "text": True, "start_new_session": True}
    with subprocess.Popen(command(model, tmp_path), **streams) as process:
        while not (tmp_path / "views" / "00002.json").exists():
            assert process.poll() is None
            time.sleep(0.002)
        os.killpg(process.pid, getattr(signal, stop))
        errors = process.stderr.read()
    assert stop == "SIGKILL" or ("again to go on" in errors and "Traceback" not in errors)
    partial = read_dataset(tmp_path)
    assert not partial.finished and 3 <= len(partial.views) < 13
    kept = {view.image: view.image.stat().st_mtime_ns for view in partial.views}
    assert_same_views(capture(model, tmp_path, SETTINGS), complete)
    assert kept.items() <= modification_times(tmp_path).items()


def test_shards_that_run_at_once_make_the_same_dataset(model, complete, tmp_path):
    def shard(name):
        words = [*command(model, tmp_path), "--shard", name, "--json", "--progress", "none"]
        return subprocess.Popen(words, stdout=subprocess.PIPE)

    for process in [shard("1/3"), shard("2/3")]:
        assert json.loads(process.communicate()[0])["finished"] is False
    kept = {view.image: view.image.stat().st_mtime_ns for view in read_dataset(tmp_path).views}
    assert 6 < len(kept) < 13 and json.loads(shard("0/3").communicate()[0])["finished"] is True
    assert_same_views(read_dataset(tmp_path), complete)
    assert kept.items() <= modification_times(tmp_path).items()


def test_a_shard_with_other_settings_is_refused_even_before_the_first_image(model, copy):
    shutil.rmtree(copy / "views")
    with pytest.raises(PetError, match="--samples 2"):
        capture_shard(model, copy, replace(SETTINGS, samples=3), (1, 2))


def test_a_file_saved_again_repairs_a_damaged_dataset(model, complete, copy, tmp_path):
    bpy.ops.wm.open_mainfile(filepath=str(model))
    bpy.context.scene.frame_set(4)
    bpy.context.scene.camera.location.x += 1
    (copy / "views" / "00001.exr").write_bytes(b"cut")
    (copy / "poses" / "00003.npz").unlink()
    assert_same_views(capture(tiny_animal.save(tmp_path / "again.blend"), copy, SETTINGS), complete)


@pytest.mark.parametrize("change", ["--samples 2", "different fur", "different light or material"])
def test_other_settings_or_another_animal_are_refused(model, copy, tmp_path, change):
    tiny_animal.create(strands=301 if "fur" in change else 300)
    bpy.data.lights["Sun"].energy += "light" in change
    before = modification_times(copy)
    with pytest.raises(PetError, match=change):
        capture(tiny_animal.save(tmp_path / "b.blend"), copy, replace(SETTINGS, samples=2 + ("--" in change)))
    assert modification_times(copy) == before


def test_extending_adds_new_poses_and_keeps_the_old_views(model, complete, copy):
    more = replace(SETTINGS, views=4, held_out_views=0, actions=None, extend=True)
    dataset = capture(model, copy, more)
    assert_same_views(replace(dataset, views=dataset.views[:13]), complete)
    assert [view.label.split(",")[0] for view in dataset.views[13:]] == ["Look"] * 4


def test_a_time_budget_ends_early_with_a_dataset_that_can_be_scored(model, complete, tmp_path, capsys):
    arguments = [str(word) for word in command(model, tmp_path)[3:]]
    assert main([*arguments, "--time", "0.01s", "--json"]) == 0
    figures = json.loads(capsys.readouterr().out)
    assert (figures["views"], figures["held_out_views"], read_dataset(tmp_path).finished) == (4, 1, True)
    assert_same_views(capture(model, tmp_path, SETTINGS), complete)


def test_bad_outputs_destroy_nothing(model, tmp_path):
    (tmp_path / "thesis.txt").write_text("mine")
    for folder, message in ((tmp_path, "thesis.txt"), (tmp_path / "thesis.txt" / "in", "Cannot write")):
        with pytest.raises(PetError, match=message):
            capture(model, folder, SETTINGS)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


@posix_only
def test_a_full_disk_is_one_message_and_the_capture_resumes_later(model, complete, tmp_path):
    import resource

    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, 50_000))

    quiet = [*command(model, tmp_path), "--progress", "none"]
    failed = subprocess.run(quiet, preexec_fn=limit, capture_output=True, text=True)
    assert failed.returncode == 1 and failed.stderr.count("\n") == 1 and "Free some space" in failed.stderr
    assert_same_views(capture(model, tmp_path, SETTINGS), complete)


def test_no_armature_is_one_message(tmp_path, capsys):
    rig = tiny_animal.create(fur="none")
    bpy.data.objects.remove(rig)
    assert main(["capture", str(tiny_animal.save(tmp_path / "a.blend")), "-o", str(tmp_path / "out")]) == 1
    assert "has no armature" in capsys.readouterr().err and not (tmp_path / "out").exists()


@pytest.mark.parametrize("allowed", [False, True])
def test_scripts_run_only_when_asked_and_the_file_is_unchanged(tmp_path, allowed):
    tiny_animal.create(fur="none")
    script = bpy.data.texts.new("on_load.py")
    script.write(f"open({str(tmp_path / 'ran')!r}, 'w').close()")
    script.use_module = True
    model, reports = tiny_animal.save(tmp_path / "a.blend"), []
    before = model.read_bytes()
    capture(model, tmp_path / "out", replace(SETTINGS, views=1, allow_scripts=allowed), report=reports.append)
    assert {path.name for path in tmp_path.iterdir()} == {"a.blend", "out"} | ({"ran"} if allowed else set())
    assert any("--allow-scripts" in report.warning for report in reports) != allowed
    assert model.read_bytes() == before
