import bpy
import pytest
from quadrupeds import armature, track

from neuralpets_addon.motion.animate import MotionSettings, baking
from neuralpets_core.errors import PetError
from neuralpets_core.motion.commands import parse_orders

BONES = ("frontL3", "hindR3", "neck2")


def key_travel(obj, last_scale=1.5):
    for frame, obj.location, obj.rotation_euler.z, size in (
        (1, (0, 0, 0), 0, 1),
        (30, (-2, 3, 0.5), 2, last_scale),
    ):
        obj.scale = (size,) * 3
        for path in ("location", "rotation_euler", "scale"):
            obj.keyframe_insert(path, frame=frame)


def carrier(**options):
    empty = bpy.data.objects.new("Carrier", None)
    bpy.context.scene.collection.objects.link(empty)
    key_travel(empty, **options)
    return empty


def by_strip(rig, solo=False):
    key_travel(rig)
    action, rig.animation_data.action = rig.animation_data.action, None
    strips = rig.animation_data.nla_tracks.new()
    strips.strips.new("Travel", 1, action)
    strips.is_solo = solo


def by_driver(rig):
    rig.driver_add("location", 1).driver.expression = "(frame - 1) / 10"


MOVERS = {
    "strip": by_strip,
    "solo strip": lambda rig: by_strip(rig, solo=True),
    "parent": lambda rig: setattr(rig, "parent", carrier()),
    "constraint": lambda rig: setattr(rig.constraints.new("COPY_TRANSFORMS"), "target", carrier()),
    "driver": by_driver,
}


def bake(rig):
    return baking(rig, parse_orders("trot to 1 -0.5"), MotionSettings())


@pytest.fixture(scope="module")
def expected():
    rig = armature()
    list(bake(rig))
    return track(rig, *BONES)


@pytest.mark.parametrize("mover", MOVERS)
def test_the_motion_is_the_same_whatever_moves_the_armature_object(expected, mover):
    rig = armature()
    MOVERS[mover](rig)
    bpy.context.scene.frame_set(20)
    list(bake(rig))
    assert track(rig, *BONES) == pytest.approx(expected, abs=3e-3) and rig.matrix_world.translation.length > 2


def test_an_object_that_vanishes_is_refused_and_the_file_is_left_as_it_was():
    rig = armature()
    rig.parent = carrier(last_scale=0)
    bpy.context.scene.frame_set(20)
    with pytest.raises(PetError, match="scaled to nothing at frame 30"):
        list(bake(rig))
    assert bpy.context.scene.frame_current == 20 and len(bpy.data.armatures) == 1 and not rig.animation_data
