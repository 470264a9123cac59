import bpy
import numpy as np
import pytest
import tiny_animal
from scipy.spatial import KDTree

from neuralpets_addon.scene.camera import read_camera
from neuralpets_addon.scene.cycles import load_exr, saved_render, use_exr
from neuralpets_addon.scene.strands import read_posed_strands, read_strands
from neuralpets_core.geometry.curves import resample, subsample_strands


def coverage(strands, camera, supersampling=7):
    """The fraction of each pixel that the strands hide, as ribbons that face the camera."""
    pixels, depths = camera.project(strands.points.reshape(-1, 3))
    keys = np.c_[pixels, strands.radii.ravel() * camera.focal[0] / depths].reshape(len(strands.points), -1, 3)
    start, step = keys[:, :-1].reshape(-1, 3), np.diff(keys, axis=1).reshape(-1, 3)
    probes = (
        np.indices((camera.height * supersampling, camera.width * supersampling))[::-1].reshape(2, -1).T + 0.5
    ) / supersampling
    near = KDTree((start + step / 2)[:, :2]).query(probes, k=6)[1]
    offset, step = probes[:, None] - start[near, :2], step[near]
    along = (offset * step[..., :2]).sum(axis=2) / np.square(step[..., :2]).sum(axis=2)
    across = np.linalg.norm(offset - along[..., None] * step[..., :2], axis=2)
    hidden = ((along >= 0) & (along <= 1) & (across < start[near, 2] + along * step[..., 2])).any(axis=1)
    return hidden.reshape(camera.height, supersampling, camera.width, supersampling).mean(axis=(1, 3))


@pytest.mark.parametrize(("fur", "shape"), [("curves", 0), ("particles", -0.6), ("particles", 0.5)])
def test_strands_cover_what_cycles_covers(fur, shape):
    rig = tiny_animal.create(fur=fur, strands=300)
    scene, body = bpy.context.scene, bpy.data.objects["Body"]
    rig.scale, scene.camera.location = [10] * 3, scene.camera.location * 10
    bpy.data.objects["Nose"].hide_render = True
    if fur == "curves":
        body.hide_render = True
    else:
        body.show_instancer_for_render = False
        settings = body.particle_systems[0].settings
        settings.shape, settings.tip_radius, settings.hair_length = shape, 0.2, 1
    scene.render.film_transparent, scene.cycles.samples, scene.cycles.max_bounces = True, 64, 0
    scene.cycles.pixel_filter_type = "BOX"
    strands = read_posed_strands(rig)
    assert strands.points.shape == (300, 9, 3)  # particle children at their render count
    assert (scene.render.engine, scene.render.resolution_x) == ("CYCLES", 64)
    use_exr(scene)
    bpy.ops.render.render()
    with saved_render(scene) as path:
        alpha = load_exr(path)[..., 3]
    ours = coverage(strands, read_camera(scene))
    assert ours.sum() == pytest.approx(alpha.sum(), rel=0.05)
    assert np.corrcoef(ours.ravel(), alpha.ravel())[0, 1] > 0.95


def test_render_only_nodes_count_and_strands_are_at_rest():
    rig = tiny_animal.create(strands=100)
    fur = bpy.data.objects["Fur"]
    thick = fur.modifiers.new("Thick", "NODES")
    thick.node_group = tiny_animal.geometry_nodes("Radius", "GeometryNodeSetCurveRadius")
    thick.node_group.nodes["Radius"].inputs["Radius"].default_value = 0.02
    thick.show_viewport = False
    strands = read_strands(rig)
    np.testing.assert_allclose(strands.radii, 0.02, rtol=1e-5)
    groomed = np.array([point.position for point in fur.data.points]).reshape(100, 4, 3)
    np.testing.assert_allclose(strands.points[:, ::8], groomed[:, ::3], atol=1e-4)
    assert np.abs(read_posed_strands(rig).points - strands.points).max() > 0.1


@pytest.mark.parametrize("fur", ["curves", "particles"])
def test_subsampled_strands_cover_as_much(fur):
    rig = tiny_animal.create(fur=fur, strands=600)
    whole, subset = read_strands(rig), read_strands(rig, max_strands=150)
    assert len(subset.points) == 150
    assert subset.radii.sum() == pytest.approx(whole.radii.sum(), rel=0.02)
    np.testing.assert_allclose(subset.points.mean(axis=(0, 1)), whole.points.mean(axis=(0, 1)), atol=0.08)


def test_resampling_passes_through_the_keys_of_uneven_strands():
    random = np.random.default_rng(0)
    counts = random.choice([2, 3, 5, 9], 50)
    first, keys = counts.cumsum() - counts, random.normal(size=(counts.sum(), 4)).astype(np.float32)
    for samples, start, count in zip(resample(keys, first, counts, 9), first, counts, strict=True):
        np.testing.assert_allclose(samples[:: 8 // (count - 1)], keys[start : start + count], atol=1e-6)
    between = resample(np.array([[0.0], [1], [4], [9]]), np.array([0]), np.array([4]), 3)[0, 1, 0]
    assert between == pytest.approx(1.5**2)  # Catmull-Rom is exact on a parabola


def test_subsampling_never_repeats_a_strand():
    for count, fraction in ((0, 0.5), (1, 0.01), (7, 1), (1000, 0.333)):
        kept = subsample_strands(count, fraction)
        assert len(set(kept)) == len(kept) == min(count, max(1, int(count * fraction)))
        assert all(0 <= index < count for index in kept)
