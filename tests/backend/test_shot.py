import bpy
import numpy as np
import OpenEXR
import pytest
import tiny_animal
from PIL import Image

from neuralpets.blender.shot import Shot
from neuralpets_addon.scene.cycles import load_exr
from neuralpets_addon.scene.overrides import set_known
from neuralpets_addon.scene.skin import read_skeleton, read_skin
from neuralpets_core.errors import PetError


def open_shot(rig, folder, **options):
    return Shot(tiny_animal.save(folder / "shot.blend"), read_skeleton(rig), read_skin(rig).parts, **options)


@pytest.mark.parametrize(
    ("transform", "look", "depth"),
    [("Standard", "None", "8"), ("AgX", "AgX - Punchy", "8"), ("Filmic", "High Contrast", "16")],
)
def test_saved_png_is_the_one_cycles_writes(tmp_path, transform, look, depth):
    rig = tiny_animal.create()
    scene = bpy.context.scene
    view, output = scene.view_settings, scene.render.image_settings
    view.view_transform, view.look, view.gamma, view.use_curve_mapping = transform, look, 1.2, True
    view.curve_mapping.curves[3].points.new(0.4, 0.55)
    view.curve_mapping.update()
    for frame, view.exposure in ((1, -1.0), (2, 0.7)):
        view.keyframe_insert("exposure", frame=frame)
    scene.render.dither_intensity, scene.render.film_transparent = 2, True
    scene.render.resolution_y, output.color_mode, output.color_depth = 48, "RGBA", depth
    scene.frame_set(1)
    with open_shot(rig, tmp_path) as shot:
        scene.frame_set(2)
        scene.render.filepath = str(tmp_path / "cycles.png")
        bpy.ops.render.render(write_still=True)
        output.file_format, output.color_depth = "OPEN_EXR", "32"
        bpy.data.images["Render Result"].save_render(str(tmp_path / "cycles.exr"))
        linear = load_exr(tmp_path / "cycles.exr")
        shot.save_png(2, linear, tmp_path / "pet.png")
        shot.render_cycles(2, tmp_path / "again.exr")
        assert shot.render_cycles(2, tmp_path / "again.png") > 0
    assert ((linear[..., 3] > 0.1) & (linear[..., 3] < 0.9)).sum() > 50  # soft edges
    truth = np.array(Image.open(tmp_path / "cycles.png"))
    for name in ("pet.png", "again.png"):
        np.testing.assert_array_equal(np.array(Image.open(tmp_path / name)), truth)
        assert (tmp_path / name).read_bytes()[24] == int(depth)
    again = OpenEXR.File(str(tmp_path / "again.exr")).channels()["RGBA"].pixels
    np.testing.assert_allclose(again, linear, rtol=2e-3, atol=1e-4)


def test_frames_follow_markers_and_nla_on_the_matching_rig(tmp_path):
    rig = tiny_animal.create()
    scene = bpy.context.scene
    rig.animation_data.action = None
    rig.animation_data.nla_tracks.new().strips.new("look", 3, bpy.data.actions["Look"])
    other = tiny_animal.add_object("Another", bpy.data.armatures.new("Another"))
    tiny_animal.add_ball("Prop", 1, parent=other)
    second = tiny_animal.add_object("Second", bpy.data.cameras.new("Second"), location=(0, 0, 9))
    scene.timeline_markers.new("a", frame=1).camera = scene.camera
    scene.timeline_markers.new("b", frame=7).camera = second
    scene.frame_start, scene.frame_end, scene.frame_step, scene.render.fps = 3, 9, 2, 30
    set_known(scene.render.image_settings, media_type="VIDEO", file_format="FFMPEG")
    with open_shot(rig, tmp_path) as shot:
        assert (shot.frames, shot.fps, shot.armature) == (range(3, 10, 2), 30, "Rig")
        early, late = shot.read(3), shot.read(7)
        shot.save_png(3, np.ones((8, 6, 4)), tmp_path / "white.png")
        (tmp_path / "file").touch()
        with pytest.raises(PetError, match="Cannot write"):
            shot.save_png(3, np.ones((8, 6, 4)), tmp_path / "file" / "white.png")
    assert Image.open(tmp_path / "white.png").size == (6, 8)
    np.testing.assert_allclose(early.camera.world_from_camera[:3, 3], (3, -1.7, 1.6), atol=1e-6)
    np.testing.assert_allclose(late.camera.world_from_camera[:3, 3], (0, 0, 9))
    scene.frame_set(7)
    nose = bpy.data.objects["Nose"]
    np.testing.assert_allclose(
        late.pose.vertices[-1], nose.matrix_world @ nose.data.vertices[-1].co, atol=1e-5
    )
    assert np.linalg.norm(late.pose.vertices[-1] - early.pose.vertices[-1]) > 0.4


def test_wrong_rig_is_refused(tmp_path):
    rig = tiny_animal.create(fur="none")
    skeleton, parts = read_skeleton(rig), read_skin(rig).parts
    rig.data.bones["Tail"].name = "Trunk"
    with pytest.raises(PetError, match=r'wrong rig.*"Tail"'):
        Shot(tiny_animal.save(tmp_path / "shot.blend"), skeleton, parts)
