import bpy
import numpy as np
import pytest
import tiny_animal
from mathutils import Vector

from neuralpets_addon.scene.camera import read_camera
from neuralpets_addon.scene.cycles import load_exr, saved_render, use_exr
from neuralpets_core.errors import PetError

PORTRAIT = {"resolution_x": 48, "resolution_y": 80}


@pytest.mark.parametrize(
    ("lens", "render"),
    [
        ({}, PORTRAIT),
        ({"sensor_fit": "VERTICAL", "shift_x": 0.1, "shift_y": -0.07}, PORTRAIT),
        ({"sensor_fit": "HORIZONTAL", "shift_y": 0.15}, PORTRAIT | {"pixel_aspect_y": 1.5}),
        ({"shift_x": -0.1, "shift_y": 0.05}, PORTRAIT | {"pixel_aspect_x": 2}),
        ({"lens": 35}, {"resolution_x": 211, "resolution_y": 157, "resolution_percentage": 33}),
        ({"type": "ORTHO", "ortho_scale": 3, "shift_x": 0.1}, PORTRAIT | {"pixel_aspect_x": 1.3}),
        ({"type": "ORTHO", "ortho_scale": 3, "sensor_fit": "VERTICAL"}, {"resolution_x": 90}),
    ],
)
def test_a_marker_lands_where_cycles_draws_it(lens, render):
    tiny_animal.create(fur="none", actions=False)
    scene = bpy.context.scene
    for name in ("Body", "Nose"):
        bpy.data.objects[name].hide_render = True
    marker = scene.camera.matrix_world @ Vector((0.4, 0.5, -5))
    tiny_animal.add_ball("Marker", 0.08, marker)
    scene.camera.scale = (2, 0.5, 3)
    for owner, settings in ((scene.camera.data, lens), (scene.render, render | {"film_transparent": True})):
        for name, value in settings.items():
            setattr(owner, name, value)
    scene.cycles.samples = 32
    use_exr(scene)
    bpy.ops.render.render()
    with saved_render(scene) as path:
        alpha = load_exr(path)[..., 3]
    camera = read_camera(scene)
    assert alpha.shape == (camera.height, camera.width)
    drawn = (np.indices(alpha.shape)[::-1] * alpha).sum(axis=(1, 2)) / alpha.sum() + 0.5
    np.testing.assert_allclose(camera.project(np.array([marker]))[0][0], drawn, atol=0.15)


def test_missing_and_panoramic_cameras_are_refused():
    tiny_animal.create(fur="none", actions=False)
    scene = bpy.context.scene
    scene.camera.data.type = "PANO"
    with pytest.raises(PetError, match="panoramic"):
        read_camera(scene)
    scene.camera = None
    with pytest.raises(PetError, match="no camera"):
        read_camera(scene)
