"""The Convert panel's operators, with the real backend."""

import bpy
import numpy as np
import pytest
import tiny_animal
from live_session import camera_view, drawn, finished, wait_for

from neuralpets_addon import versions
from neuralpets_addon.live.overlay import overlay
from neuralpets_addon.scene.overrides import set_known
from neuralpets_addon.tasks import estimate
from neuralpets_addon.tasks.conversion import is_instant, is_unfinished, output_path
from neuralpets_addon.tasks.preflight import preflight
from neuralpets_addon.tasks.task import may_run_scripts, tasks
from neuralpets_core.formats.dataset import read_dataset

TINY = {"preset": "custom", "views": 8, "size": 32, "samples": 2, "steps": 30, "resolution": 24}


def test_convert_takes_unsaved_edits_and_resumes_after_cancel(rig, tmp_path):
    model = tmp_path / "-mein füchs.blend"
    bpy.ops.wm.save_as_mainfile(filepath=str(model))
    saved = model.read_bytes()
    set_known(rig.neuralpets, **TINY)
    rig.name, rig.data.bones["Tail"].name = "-Füchs", "Schwänzchen"
    rig.animation_data.action.name, rig.animation_data.action = "Füchs|Geh/en", None
    bpy.data.actions["Füchs|Geh/en"].use_fake_user = False
    bpy.data.actions["Look"].neuralpets_capture = False
    render = bpy.context.scene.render
    output = {"filepath": "//film.mp4", "use_border": True, "use_stamp": True, "use_motion_blur": True}
    set_known(render, **output)

    bpy.ops.neuralpets.convert()
    task = tasks["convert"]
    assert not bpy.ops.neuralpets.convert.poll()
    wait_for(
        lambda: (task.job.progress.stage == "Rendering views" and task.job.progress.done) or task.job.error
    )
    bpy.ops.neuralpets.cancel(slot="convert")
    wait_for(lambda: not task.is_active)
    assert task.job.state == "stopped" and is_unfinished(output_path(rig)) and not rig.neuralpets.path
    kept = {path: path.stat().st_mtime_ns for path in tmp_path.glob("*.dataset/views/*.json")}
    bpy.ops.neuralpets.resume(slot="convert")
    assert "PSNR" in finished("convert").summary

    assert kept and all(path.stat().st_mtime_ns == time for path, time in kept.items())
    assert rig.neuralpets.path == "//-mein füchs.pet" and not is_unfinished(output_path(rig))
    assert "Schwänzchen" in read_dataset(tmp_path / "-mein füchs.dataset").skeleton.names
    labels = "".join(path.read_text() for path in tmp_path.glob("*.dataset/views/*.json"))
    assert "Geh/en" in labels and "Look" not in labels
    assert {name: getattr(render, name) for name in output} == output
    assert model.read_bytes() == saved and not bpy.data.actions["Füchs|Geh/en"].use_fake_user


def test_instant_pet_binds_a_pet_and_convert_shows_one_before_any_view(rig, tmp_path):
    bpy.ops.wm.save_as_mainfile(filepath=str(tmp_path / "a.blend"))
    set_known(rig.neuralpets, **TINY | {"views": 2000, "dynamics": True})
    bpy.ops.neuralpets.convert(command="instant")
    assert "made in" in finished("convert").summary and rig.neuralpets.path == "//a.pet"
    output = output_path(rig)
    assert is_instant(output) and not is_unfinished(output) and not list(tmp_path.glob("*.dataset"))

    rig.neuralpets.dynamics = False
    bpy.ops.neuralpets.convert()
    wait_for(lambda: overlay.previews or tasks["convert"].job.error)
    assert is_instant(overlay.previews[rig.session_uid]) and not list(tmp_path.glob("*.dataset/views/*"))
    wait_for(lambda: list(tmp_path.glob("*.dataset/dataset.json")))
    bpy.ops.neuralpets.cancel(slot="convert")
    wait_for(lambda: not tasks["convert"].is_active)
    assert is_unfinished(output)


@pytest.mark.slow
def test_export_then_train_shows_the_pet_while_it_trains(bound, tmp_path):
    bound.neuralpets.path = ""
    set_known(bound.neuralpets, **TINY | {"steps": 10**6, "output": str(tmp_path / "new")})
    with pytest.raises(RuntimeError, match="not a dataset"):
        bpy.ops.neuralpets.convert(command="train")
    bpy.ops.neuralpets.convert(command="capture")
    assert "8 views" in finished("convert").summary
    bpy.ops.neuralpets.convert(command="train")
    wait_for(lambda: overlay.previews or tasks["convert"].job.error)
    first = drawn(camera_view())
    assert first.any() and tasks["convert"].seconds_left > 60
    wait_for(lambda: not np.array_equal(drawn(camera_view()), first))
    bpy.ops.neuralpets.cancel(slot="convert")
    wait_for(lambda: not tasks["convert"].is_active)
    assert (tmp_path / "new.pet.checkpoint").is_file() and not drawn(camera_view()).any()


def test_the_preflight_lists_the_parts_and_warns(rig):
    report = preflight(rig)
    assert (report.bones, report.meshes, report.fur, report.actions) == (7, 2, ("Fur",), ("Look", "Walk"))
    assert not (report.warnings or report.missing_files or report.error)
    bpy.data.batch_remove([bpy.data.objects["Fur"], bpy.data.objects["Sun"], *bpy.data.actions])
    assert [text[:9] for text in preflight(rig).warnings] == ["No fur is", "No action", "The scene"]


def test_problems_are_named_before_any_time_is_spent(rig, tmp_path):
    rig.neuralpets.output = str(tmp_path / "a.pet")
    tree = versions.shader_tree(bpy.data.materials["Fur"])
    texture = tree.nodes.new("ShaderNodeTexImage")
    texture.image = bpy.data.images.new("Coat", 4, 4)
    set_known(texture.image, source="FILE", filepath=str(tmp_path / "coat.png"))
    tree.links.new(texture.outputs[0], tree.nodes["Principled BSDF"].inputs[0])
    with pytest.raises(RuntimeError, match=r"coat\.png.*Skip Missing Files"):
        bpy.ops.neuralpets.convert()
    bpy.data.objects["Body"].hide_render = bpy.data.objects["Nose"].hide_render = True
    bpy.data.objects["Fur"].hide_render = True
    with pytest.raises(RuntimeError, match="moves no mesh"):
        bpy.ops.neuralpets.convert()
    assert not tasks


def test_no_file_can_allow_its_own_scripts(rig, tmp_path):
    bpy.context.window_manager.neuralpets.run_scripts = True
    assert may_run_scripts()
    bpy.ops.wm.open_mainfile(filepath=str(tiny_animal.save(tmp_path / "a.blend")))
    assert not may_run_scripts()


def test_the_estimate_matches_the_training_presets():
    presets = pytest.importorskip("neuralpets.training.settings").TRAINING_PRESETS
    for name, preset in presets.items():
        assert estimate.TRAINING_WORK[name] == pytest.approx((preset.steps, preset.resolution), rel=0.5)
    assert [estimate.format_duration(time) for time in (1, 42, 58, 3590, 7300)] == [
        *("5 s", "40 s", "1 min", "1 h 00 min", "2 h 02 min")
    ]


@pytest.mark.slow
def test_the_backend_is_tested_and_names_its_device(rig):
    bpy.ops.neuralpets.test_backend()
    assert " works, on C" in finished("check").summary
