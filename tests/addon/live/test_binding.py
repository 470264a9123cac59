"""The binding and the hidden source, through saving, reopening, undo and linking."""

import shutil

import bpy
import numpy as np
import pytest
import tiny_animal
from live_session import camera_view, drawn, settled

from neuralpets_addon.link.locate import backend_command
from neuralpets_addon.live import binding, bones, source_visibility, viewport
from neuralpets_addon.live.overlay import overlay


def visible():
    return {obj.name for obj in bpy.context.view_layer.objects if obj.visible_get()} - {"Sun", "Camera"}


def test_the_source_is_hidden_and_restored_but_a_hat_stays_visible(bound):
    tiny_animal.add_ball("Hat", 0.1, parent=bound, parent_type="BONE", parent_bone="Head")
    bpy.data.objects["Nose"].hide_set(True)
    settled(camera_view())
    assert visible() == {"Rig", "Hat"} and not any(obj.hide_render for obj in bpy.data.objects)
    bound.neuralpets.show = False
    viewport.sync()
    assert visible() == {"Rig", "Hat", "Body", "Fur"}


def test_the_source_comes_back_when_the_armature_is_deleted(bound):
    settled(camera_view())
    bpy.data.objects["Body"].name = "Renamed"
    bpy.data.objects.remove(bound)
    viewport.sync()
    assert visible() == {"Renamed", "Nose", "Fur"}


def test_particle_hair_is_switched_off_and_on():
    tiny_animal.create(fur="particles")
    body = bpy.data.objects["Body"]
    source_visibility.hide_source([body], bpy.context.view_layer)
    assert [modifier.show_viewport for modifier in body.modifiers] == [True, False]
    source_visibility.show_source()
    assert all(modifier.show_viewport for modifier in body.modifiers) and set(body.keys()) <= {"cycles"}


def test_a_project_can_be_saved_elsewhere_and_moved(bound, tmp_path, tmp_path_factory):
    before = drawn(camera_view())
    (tmp_path / "shots").mkdir()
    bpy.ops.wm.save_as_mainfile(filepath=str(tmp_path / "a.blend"))
    assert bound.neuralpets.path == "//füchs chen.pet" and visible() == {"Rig"}
    bpy.ops.wm.save_as_mainfile(filepath=str(tmp_path / "shots" / "b.blend"), copy=True)
    assert bound.neuralpets.path == "//füchs chen.pet"
    moved = shutil.move(tmp_path, tmp_path_factory.mktemp("moved"))
    bpy.ops.wm.open_mainfile(filepath=f"{moved}/shots/b.blend")
    assert visible() == {"Rig", "Body", "Nose", "Fur"}, "without the add-on, the file shows its animal"
    assert bpy.data.objects["Rig"].neuralpets.path == "//../füchs chen.pet"
    assert np.allclose(drawn(camera_view()), before, atol=1e-3)
    assert visible() == {"Rig"}


def test_the_pet_stays_through_undo_modes_and_renaming(bound):
    bpy.ops.ed.undo_push()
    before = drawn(camera_view())
    bound.location.x = 1
    bpy.ops.ed.undo_push()
    assert not np.allclose(drawn(camera_view()), before, atol=0.1)
    bpy.ops.ed.undo()
    for mode in ("EDIT", "POSE", "OBJECT"):
        bpy.ops.object.mode_set(mode=mode)
        assert drawn(camera_view()).any()
    bpy.data.objects["Rig"].name = "Füchs | 2"
    assert np.allclose(drawn(camera_view()), before, atol=0.02)
    bpy.ops.neuralpets.remove_pet()
    viewport.sync()
    assert visible() == {"Füchs | 2", "Body", "Nose", "Fur"}


def test_a_linked_animal_brings_its_pet(bound, tmp_path):
    before, animal = drawn(camera_view()), bpy.data.collections.new("Animal")
    animal.use_fake_user = True
    for name in ("Rig", "Body", "Nose", "Fur"):
        animal.objects.link(bpy.data.objects[name])
    bpy.ops.wm.save_as_mainfile(filepath=str(tmp_path / "library.blend"))
    bpy.data.batch_remove([*animal.objects, animal])
    (tmp_path / "shots").mkdir()
    bpy.ops.wm.save_as_mainfile(filepath=str(tmp_path / "shots" / "shot.blend"))
    with bpy.data.libraries.load(str(tmp_path / "library.blend"), link=True) as (_, linked):
        linked.collections = ["Animal"]
    scene = bpy.context.scene
    (animal,) = linked.collections
    scene.collection.children.link(animal)
    assert np.allclose(drawn(camera_view()), before, atol=0.02)
    assert animal.override_hierarchy_create(scene, scene.view_layers[0], do_fully_editable=True)
    if animal in scene.collection.children[:]:
        scene.collection.children.unlink(animal)
    assert np.allclose(drawn(camera_view()), before, atol=0.02) and visible() == {"Rig"}
    bpy.ops.wm.save_mainfile()
    bpy.ops.wm.revert_mainfile()
    assert np.allclose(drawn(camera_view()), before, atol=0.02)


def test_import_finds_the_armature_or_says_why_not(rig, tiny_pet, tmp_path):
    bpy.context.view_layer.objects.active = bpy.data.objects["Fur"]
    assert binding.active_rig(bpy.context) == rig
    (tmp_path / "text.pet").write_text("no pet")
    with pytest.raises(RuntimeError, match="not a pet"):
        bpy.ops.neuralpets.import_pet(filepath=str(tmp_path / "text.pet"))
    bpy.ops.neuralpets.import_pet(filepath=str(tiny_pet))
    assert binding.pet_path(rig) == tiny_pet
    rig.data.bones["Tail"].name = "Stump"
    with pytest.raises(RuntimeError, match=r"wrong rig.*Tail"):
        bpy.ops.neuralpets.import_pet(filepath=str(tiny_pet))


@pytest.mark.parametrize("fault, named", [(None, "no backend at"), ("torch", "torch does not load")])
def test_a_broken_backend_is_explained_and_leaves_the_animal(
    rig, tiny_pet, tmp_path, monkeypatch, fault, named
):
    program = tmp_path / "neuralpets"
    if fault:
        (tmp_path / "torch.py").write_text("raise ImportError('DLL load failed')")
        program.write_text(f'#!/bin/sh\nPYTHONPATH="{tmp_path}" exec "{backend_command()[0]}" "$@"\n')
        program.chmod(0o755)
    monkeypatch.setenv("NEURALPETS_BACKEND", str(program))
    binding.bind(rig, tiny_pet)
    settled(camera_view())
    assert named in overlay.stream.supervisor.problem and "Fur" in visible()
    assert ("pip install" if fault else "preferences") in overlay.stream.supervisor.problem


def test_bones_in_front_are_outlined_where_they_are(rig):
    rig.data.display_type = "STICK"
    rig.pose.bones["Tail"].custom_shape = bpy.data.objects["Nose"]
    hidden = rig.data.collections.new("Hidden")
    hidden.is_visible = False
    for name in tiny_animal.BONES.keys() - {"Front.L", "Tail"}:
        hidden.assign(rig.data.bones[name])
    (lines,) = bones.bone_lines(rig, bpy.context.evaluated_depsgraph_get()).values()
    leg = rig.pose.bones["Front.L"]
    assert len(lines) == 2 + 2 * len(bpy.data.objects["Nose"].data.edges)
    assert lines[-2:].ravel() == pytest.approx([*leg.head, *leg.tail], abs=1e-5)
