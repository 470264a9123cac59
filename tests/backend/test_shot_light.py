"""A shot's own light, depth of field and motion blur, against Cycles."""

import json
from dataclasses import replace

import bpy
import numpy as np
import OpenEXR
import pytest
import tiny_animal
from command_line import neuralpets
from light_probe import add_lamp, strand_pet

from neuralpets import api
from neuralpets.diagnostics import synthetic_pet
from neuralpets.pipeline.comparison import compare_view
from neuralpets.pipeline.composite import composite
from neuralpets_addon.scene.cycles import load_exr, render_still, saved_render, use_exr
from neuralpets_addon.scene.overrides import set_known
from neuralpets_core.blur import MAX_SAMPLES, Shutter, blur_samples


@pytest.fixture(scope="module")
def pet_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("pet") / "tiny.pet"
    api.save_pet(strand_pet(tiny_animal.create()), path)
    return path


@pytest.fixture
def rig():
    rig = tiny_animal.create()
    scene = bpy.context.scene
    scene.render.film_transparent, scene.cycles.samples, scene.cycles.use_denoising = True, 48, False
    use_exr(scene)
    return rig


def cycles(frame):
    bpy.context.scene.frame_set(frame)
    render_still()
    with saved_render(bpy.context.scene) as path:
        return load_exr(path)


def pixels(path):
    return OpenEXR.File(str(path)).channels()["RGBA"].pixels.astype(np.float32)


def error(found, expected):
    return float(np.sqrt(np.square(found - expected).mean()))


def mean_colour(rgba):
    return rgba[..., :3].sum(axis=(0, 1)) / rgba[..., 3].sum()


def relight():
    """A blue lamp replaces the sun. From frame 2 it stands above a roof that the camera does not see."""
    bpy.data.objects.remove(next(obj for obj in bpy.data.objects if obj.type == "LIGHT"))
    lamp = add_lamp("POINT", (2, -1, 2), color=(0.2, 0.5, 1), energy=900)
    lamp.keyframe_insert("location", frame=1)
    lamp.location = (0, 0, 4)
    lamp.keyframe_insert("location", frame=2)
    bpy.ops.mesh.primitive_plane_add(size=2, location=(0, 0, 3))
    set_known(bpy.context.object, visible_camera=False, hide_viewport=True)


def test_frames_have_the_shots_light_unless_told_otherwise(rig, pet_file, tmp_path):
    own = cycles(1)
    relight()
    bpy.context.scene.cycles.film_exposure = 0.5
    scene, expected = tiny_animal.save(tmp_path / "shot.blend"), [cycles(1), cycles(2)]
    paths = api.render(pet_file, scene, tmp_path / "scene", frames=[1, 2], file_format="exr")
    assert mean_colour(expected[0])[2] > 2 * mean_colour(expected[1])[2]
    for path, truth in zip(paths, expected, strict=True):
        np.testing.assert_allclose(mean_colour(pixels(path)), mean_colour(truth), rtol=0.25)

    options = ["--frames=1", "--format=exr", "--lighting=captured", "--detail=playback"]
    neuralpets("render", pet_file, "--scene", scene, "-o", tmp_path / "captured", *options)
    np.testing.assert_allclose(
        mean_colour(pixels(tmp_path / "captured" / "0001.exr")), mean_colour(own), rtol=0.25
    )


def test_what_does_not_change_stays_one_object(rig, pet_file, tmp_path):
    relight()
    scene, pet = tiny_animal.save(tmp_path / "shot.blend"), api.load_pet(pet_file)
    with api.Shot.of(pet, scene) as shot:
        first, second, again = (shot.read(frame).lighting for frame in (1, 2, 3))
    assert second is again and first is not second
    assert first.surroundings is second.surroundings and len(first.surroundings.triangles) == 2
    with pytest.raises(api.PetError, match="Choose scene or captured"):
        api.Shot.of(pet, scene, lighting="own")
    with pytest.raises(api.PetError, match="once for each"):
        composite(scene, [(pet_file, None)], lighting=["scene", "scene"])


def test_compare_and_bench_use_the_shots_light(rig, pet_file, tmp_path):
    relight()
    bpy.context.scene.frame_set(1)
    scene = tiny_animal.save(tmp_path / "shot.blend")
    scores = [
        compare_view(pet_file, scene, tmp_path, samples=16, lighting=choice)["psnr_animal"]
        for choice in ("scene", "captured")
    ]
    assert scores[0] > scores[1] + 5
    result = neuralpets("bench", pet_file, "--scene", scene, "--rounds=1", "--detail=playback", "--json")
    figures = json.loads(result.stdout)
    assert figures["detail"] == "playback" and figures["stage_ms"]["raster and light"] > 0


def defocus(**settings):
    set_known(bpy.context.scene.camera.data.dof, use_dof=True, **settings)


def move(obj, start, end):
    for frame, offset in ((1, start), (3, end)):
        obj.delta_location = offset
        obj.keyframe_insert("delta_location", frame=frame)
    bpy.context.scene.render.use_motion_blur = True


def blur_scene(rig, kind):
    scene = bpy.context.scene
    if kind == "round lens":
        defocus(aperture_fstop=0.15, focus_object=tiny_animal.add_object("Focus", location=(1.2, -0.7, 1)))
    elif kind == "three blades":
        defocus(
            aperture_fstop=0.1, focus_distance=2, aperture_blades=3, aperture_rotation=0.5, aperture_ratio=2
        )
    elif kind == "orthographic":
        set_known(scene.camera.data, type="ORTHO", ortho_scale=3)
        defocus(aperture_fstop=3, focus_distance=2)
    elif kind == "running":
        move(rig, (0, -0.5, 0), (0, 0.5, 0))
        scene.render.motion_blur_position = "START"
    elif kind == "pan after a cut":
        move(scene.camera, (0, 0, -0.4), (0, 0, 0.4))
        main, other = scene.camera, tiny_animal.add_object("Other", bpy.data.cameras.new("Other"))
        scene.timeline_markers.new("a", frame=1).camera = other
        scene.timeline_markers.new("b", frame=2).camera = main
        scene.render.motion_blur_shutter_curve.curves[0].points[-1].location.y = 0
        scene.render.motion_blur_shutter_curve.update()
    else:
        move(rig, (0, -0.5, 0), (0, 0.5, 0))
        move(scene.camera, (0, 0, -0.2), (0, 0, 0.2))
        defocus(aperture_fstop=0.25, focus_distance=2.2)


@pytest.mark.parametrize(
    "kind", ["round lens", "three blades", "orthographic", "running", "pan after a cut", "both"]
)
def test_blur_is_that_of_cycles(rig, pet_file, tmp_path, kind):
    blur_scene(rig, kind)
    set_known(bpy.context.scene.cycles, samples=256, max_bounces=0, use_adaptive_sampling=False)
    renderer = api.Renderer(api.load_pet(pet_file))
    with api.Shot.of(renderer.pet, tiny_animal.save(tmp_path / "shot.blend")) as shot:
        frame = shot.read(2)
    expected, blurred = cycles(2)[..., 3], api.render_frame(renderer, frame)
    sharp = api.render_frame(renderer, replace(frame, aperture=None, shutter=None))
    assert error(blurred.rgba[..., 3], expected) < 0.25 * error(sharp.rgba[..., 3], expected)
    np.testing.assert_allclose(mean_colour(blurred.rgba), mean_colour(sharp.rgba), rtol=0.1)
    solid = (blurred.rgba[..., 3] > 0.9) & (sharp.depth > 0)
    assert np.median(abs(blurred.depth - sharp.depth)[solid]) < 0.1


def test_a_volume_pet_is_blurred_too():
    renderer, camera = api.Renderer(synthetic_pet.random_pet()), synthetic_pet.camera()
    poses = synthetic_pet.bent(0.7), synthetic_pet.bent(0.3), synthetic_pet.bent(-0.1)
    sharp = [api.render_frame(renderer, api.ShotFrame(camera, pose)).rgba for pose in poses]
    assert np.array_equal(sharp[1], renderer.render(renderer.pose(poses[1]), camera).rgba)
    frame = api.ShotFrame(camera, poses[1], shutter=Shutter((camera,) * 3, poses, np.ones(4)))
    steps = [
        renderer.render(renderer.pose(synthetic_pet.bent(a)), camera) for a in np.linspace(0.68, -0.08, 20)
    ]
    expected = np.mean([step.rgba[..., 3] for step in steps], axis=0)
    assert error(api.render_frame(renderer, frame).rgba[..., 3], expected) < 0.2 * error(
        sharp[1][..., 3], expected
    )


def test_the_number_of_pictures_follows_the_size_of_the_blur(rig, pet_file, tmp_path):
    blur_scene(rig, "both")
    with api.Shot.of(api.load_pet(pet_file), tiny_animal.save(tmp_path / "shot.blend")) as shot:
        frame = shot.read(2)
    cameras = [frame.camera.resized(size, size) for size in (4, 64, 128, 4096)]
    lenses = [blur_samples(camera, frame.pose, frame.aperture, None)[1] for camera in cameras]
    assert lenses[0] is None and 8 < len(lenses[1]) < len(lenses[2]) < len(lenses[3]) == MAX_SAMPLES
    still = replace(frame.shutter, cameras=(frame.camera,) * 2, poses=(frame.pose,) * 2)
    assert blur_samples(frame.camera, frame.pose, None, still) == (None, None)


@pytest.mark.parametrize("kind", ["round lens", "both"])
def test_composite_blurs_once_in_the_scenes_light(rig, pet_file, tmp_path, kind):
    relight()
    blur_scene(rig, kind)
    scene = tiny_animal.save(tmp_path / "shot.blend")
    (path,) = composite(scene, [(pet_file, None)], f"{tmp_path}/out", frames=[2], exr=True)
    expected = cycles(2)
    bpy.context.scene.render.use_motion_blur = bpy.context.scene.camera.data.dof.use_dof = False
    assert error(pixels(path)[..., 3], expected[..., 3]) < 0.35 * error(cycles(2)[..., 3], expected[..., 3])
    np.testing.assert_allclose(mean_colour(pixels(path)), mean_colour(expected), rtol=0.25)


@pytest.mark.slow
def test_eevee_keeps_a_pet_in_focus_sharp_before_a_blurred_background(rig, pet_file, tmp_path):
    scene = bpy.context.scene
    scene.render.engine = "BLENDER_EEVEE" if bpy.app.version >= (5, 0, 0) else "BLENDER_EEVEE_NEXT"
    scene.eevee.taa_render_samples, pictures = 8, []
    for name in ("sharp", "focused"):
        path = tiny_animal.save(tmp_path / f"{name}.blend")
        pictures += composite(path, [(pet_file, None)], f"{tmp_path}/{name}", frames=[1], exr=True)
        defocus(aperture_fstop=0.15, focus_distance=3.6)
    sharp, focused = map(pixels, pictures)
    assert error(focused[..., 3], sharp[..., 3]) < 0.04
    np.testing.assert_allclose(mean_colour(focused), mean_colour(sharp), rtol=0.05)
