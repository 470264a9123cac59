import bpy
import numpy as np
import pytest
import tiny_animal

from neuralpets_addon.scene.pose import PoseReader
from neuralpets_addon.scene.skin import read_skeleton, read_skin
from neuralpets_core.errors import PetError


def skinned(skeleton, skin, pose):
    """Linear blend skinning, by the records alone."""
    rig_from_rest = np.linalg.inv(skeleton.rest_from_rig)
    bones = pose.rig_from_bone @ np.linalg.inv(skeleton.rig_from_bone)
    blend = (bones[skin.bone_indices] * skin.bone_weights[..., None, None]).sum(axis=1)
    blend += np.eye(4) * (1 - skin.bone_weights.sum(axis=1))[:, None, None]
    points = np.c_[skin.vertices, np.ones(len(skin.vertices))][..., None]
    return (pose.world_from_rig @ blend @ rig_from_rest @ points)[:, :3, 0]


@pytest.mark.parametrize("scale", [0.01, 1, 100])
def test_weights_reproduce_blender_on_an_untidy_rig(scale):
    rig = tiny_animal.create(fur="none")
    body = bpy.data.objects["Body"]
    rig.scale, rig.rotation_euler.z, rig.location = [scale] * 3, np.pi, (scale, 0, 0)
    rig.data.bones["Tail"].use_deform = False
    body.vertex_groups.new(name="No such bone").add(range(100), 1, "ADD")
    for group in body.vertex_groups:
        group.add([5, 6], 0.3, "ADD")  # more than four weights
        group.remove([7, 8])
    for kind in ("MIRROR", "SUBSURF"):
        body.modifiers.new(kind, kind)
        body.modifiers.move(len(body.modifiers) - 1, 0)
    skeleton, skin = read_skeleton(rig), read_skin(rig)
    assert [part.name for part in skin.parts] == ["Body", "Nose"]
    assert len(skin.vertices) > 6 * len(body.data.vertices) and skin.bone_weights.shape[1] == 6
    rig.pose.bones["Head"].rotation_euler.x = rig.pose.bones["Tail"].rotation_euler.x = 0.8
    rig.location.z = scale
    pose = PoseReader(rig, skeleton, skin.parts).read()
    assert np.ptp(pose.vertices - skin.vertices, axis=0).min() > 0.01 * scale
    np.testing.assert_allclose(skinned(skeleton, skin, pose), pose.vertices, atol=1e-3 * scale)


def test_the_skin_is_what_the_rig_moves_and_the_render_shows():
    rig = tiny_animal.create(fur="none")
    tiny_animal.add_ball("Floor", 1)
    tiny_animal.add_ball("Cage", 1, parent=rig, hide_render=True)
    tiny_animal.add_ball("Wart", 0.01, parent=bpy.data.objects["Nose"])
    bow = tiny_animal.add_ball("Bow", 0.02, (0, 0.98, 0.86))
    bow.modifiers.new("Cling", "SURFACE_DEFORM").target = bpy.data.objects["Body"]
    skeleton, skin = read_skeleton(rig), read_skin(rig)
    assert [part.name for part in skin.parts] == ["Body", "Bow", "Nose", "Wart"]
    ends = np.cumsum([part.vertex_count for part in skin.parts])[1:] - 1
    assert [skeleton.names[bone] for bone in skin.bone_indices[ends, 0]] == ["Tail", "Head", "Head"]
    assert rig.data.pose_position == "POSE"


def test_reader_falls_back_to_bones_and_warns_once():
    rig = tiny_animal.create(fur="none")
    skeleton, skin, reports = read_skeleton(rig), read_skin(rig), []
    reader = PoseReader(rig, skeleton, skin.parts, reports.append)
    before, body = reader.read(), bpy.data.objects["Body"]
    body.name = "Renamed"
    np.testing.assert_array_equal(reader.read().vertices, before.vertices)
    smooth = body.modifiers.new("Smooth", "SUBSURF")
    assert reader.read().vertices is None and reader.read().vertices is None
    body.modifiers.remove(smooth)
    assert reader.read().vertices is not None
    bpy.data.objects.remove(bpy.data.objects["Nose"])
    assert reader.read().vertices is None
    assert ['"Body" has' in reports[0].warning, '"Nose" is missing' in reports[1].warning] == [True, True]
    tiny_animal.add_ball("Nose", 0.05, parent=rig)  # as undo would bring it back
    assert reader.read().vertices is not None and len(reports) == 2


def test_bones_are_matched_by_name_and_rest_pose():
    rig = tiny_animal.create(fur="none")
    skeleton, parts = read_skeleton(rig), read_skin(rig).parts
    reader = PoseReader(rig, skeleton, parts)
    before = reader.read()
    bpy.ops.object.mode_set(mode="EDIT")
    bones = rig.data.edit_bones
    bones.new("Root").tail = (0, 1, 0)
    bones["Spine"].parent = bones["Root"]
    bpy.ops.object.mode_set(mode="OBJECT")
    np.testing.assert_allclose(reader.read().rig_from_bone, before.rig_from_bone, atol=1e-5)
    bpy.ops.object.mode_set(mode="EDIT")
    rig.data.edit_bones["Head"].head.z += 0.8
    bpy.ops.object.mode_set(mode="OBJECT")
    with pytest.raises(PetError, match=r"wrong rig.*rest pose"):
        PoseReader(rig, skeleton, parts)
