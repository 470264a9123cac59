"""A strand pet's frames: levels of detail, strips, odd cameras, and interruptions."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
import torch
from strand_frames import VIEW, difference, frame_of

from neuralpets.diagnostics.strand_checks import CARD_CAMERA, check_coverage_and_depth
from neuralpets.diagnostics.synthetic_pet import bent, camera, rigid
from neuralpets.diagnostics.synthetic_strands import WHITE_SKY, card_pet, furry_pet, renderer_of
from neuralpets.kernels.cpu import CpuKernels, cpu_kernels
from neuralpets.rendering.detail import DETAILS
from neuralpets.rendering.renderer import Renderer
from neuralpets.strands import visibility
from neuralpets_core.errors import PetError
from neuralpets_core.limits import MAX_FRAME_SIZE


@pytest.fixture
def renderer():
    return renderer_of(furry_pet(), cpu_kernels())


@pytest.fixture(scope="module")
def dense():
    return Renderer(furry_pet(20_000, 0.0004), "cpu")


def with_detail(monkeypatch, **changes):
    monkeypatch.setitem(DETAILS, "full", replace(DETAILS["full"], **changes))


@pytest.mark.parametrize("samples", [4, 8])
def test_fewer_samples_add_noise_but_no_bias(monkeypatch, samples):
    with_detail(monkeypatch, samples=samples)
    for each in check_coverage_and_depth(cpu_kernels()):
        assert each.error < 3 * each.tolerance, each.name
        assert float(each.actual.sum() / each.expected.sum()) == pytest.approx(1, abs=0.03), each.name


def test_fewer_and_wider_strands_cover_as_much(dense, monkeypatch):
    view = camera(width=96, height=64)
    bare = frame_of(renderer_of(furry_pet(0), cpu_kernels()), view=view).rgba[..., 3].sum()
    frames = {}
    for strands_per_pixel in (1000, 6, 1):
        with_detail(monkeypatch, strands_per_pixel=strands_per_pixel)
        frames[strands_per_pixel] = frame_of(dense, view=view).rgba
    whole = frames.pop(1000)
    for rgba in frames.values():
        assert not np.array_equal(rgba, whole)
        assert rgba[..., 3].sum() - bare == pytest.approx(whole[..., 3].sum() - bare, rel=0.06)
        assert rgba[..., :3].sum(axis=(0, 1)) == pytest.approx(whole[..., :3].sum(axis=(0, 1)), rel=0.05)


def test_strands_fade_out_and_do_not_pop(dense, monkeypatch):
    """With the camera still, so that only the level of detail changes."""
    alphas = []
    for strands_per_pixel in 3 * 0.98 ** np.arange(40):
        with_detail(monkeypatch, strands_per_pixel=strands_per_pixel)
        alphas.append(frame_of(dense, view=camera(width=96, height=64), lighting=WHITE_SKY).rgba[..., 3])
    steps = np.abs(np.diff(alphas, axis=0))
    assert steps.sum(axis=(1, 2)).max() < 1.6 * np.median(steps.sum(axis=(1, 2)))
    assert np.percentile(steps[steps > 0], 99) < 0.06


@pytest.mark.parametrize("detail", DETAILS)
def test_an_animal_keeps_its_area_and_colour_as_it_goes_away(dense, detail):
    zooms = 0.8 ** np.arange(10)
    views = [camera(width=240, height=160, zoom=zoom, orthographic=True) for zoom in zooms]
    sums = np.array([frame_of(dense, view=view, detail=detail).rgba.sum(axis=(0, 1)) for view in views])
    sums = sums / zooms[:, None] ** 2 / sums[0]
    assert np.abs(np.diff(sums, axis=0)).max() < 0.04 and np.abs(sums - 1).max() < 0.07, sums.round(3)


@pytest.mark.parametrize("detail", DETAILS)
@pytest.mark.parametrize("filter_width", [1.5, 4.0])
@pytest.mark.parametrize("pet", [furry_pet, lambda: card_pet(True)], ids=["fur", "hair card"])
def test_strips_equal_one_region(monkeypatch, pet, filter_width, detail):
    renderer, view = renderer_of(pet(), cpu_kernels()), camera((2, -0.5, 2.2), 150, 260, zoom=2)
    renderer.filter_width, stages = filter_width, []
    whole = frame_of(renderer, view=view, detail=detail)
    monkeypatch.setattr(visibility, "_MAX_CELLS", 1)
    monkeypatch.setattr(renderer, "on_stage", stages.append)
    strips = frame_of(renderer, view=view, detail=detail)
    assert stages.count("resolve") > 2
    assert difference(strips.rgba, whole.rgba) < 1e-3 and difference(strips.depth, whole.depth) < 1e-3
    assert np.abs(strips.rgba - whole.rgba).mean(axis=(1, 2)).max() < 2e-3  # no row shows a seam


def test_a_hair_card_keeps_its_noise_while_another_part_moves():
    """A loose vertex moves, and with it the region that is drawn."""
    pet, view = card_pet(True), replace(CARD_CAMERA, width=140, height=100, centre=(80, 60))
    skin = replace(pet.skin, vertices=np.vstack([pet.skin.vertices, np.zeros((1, 3), np.float32)]))
    skin = replace(
        skin,
        parts=(replace(skin.parts[0], vertex_count=5),),
        bone_indices=skin.bone_indices[[0] * 5],
        bone_weights=skin.bone_weights[[0] * 5],
    )
    renderer, far_out = Renderer(replace(pet, skin=skin, skin_parts=skin.parts), "cpu"), skin.vertices.copy()
    far_out[4] = -2, 0, 0.6
    first, second = (
        frame_of(renderer, replace(bent(0), vertices=vertices), view).rgba[..., 3]
        for vertices in (skin.vertices, far_out)
    )
    assert difference(second, first) < 1e-3


def test_a_lens_shift_moves_the_picture_and_wide_pixels_squeeze_it():
    view = camera(width=120, height=80)
    whole = frame_of(view=view).rgba
    crop = replace(view, width=41, height=30, centre=(view.centre[0] - 48, view.centre[1] - 20))
    assert difference(frame_of(view=crop).rgba, whole[20:50, 48:89]) < 2e-3
    for width, height in ((40, 80), (120, 20)):
        squeezed = frame_of(view=view.resized(width, height)).rgba
        blocks = [
            each.reshape(10, -1, 10, each.shape[1] // 10, 4).mean(axis=(1, 3)) for each in (squeezed, whole)
        ]
        assert difference(*blocks) < 0.06


@pytest.mark.parametrize("size", [(1, 1), (MAX_FRAME_SIZE, 3), (3, MAX_FRAME_SIZE)])
def test_the_smallest_and_the_longest_frames(size):
    focal = 20.0 + max(size)
    view = replace(
        VIEW, width=size[0], height=size[1], focal=(focal, focal), centre=tuple(np.divide(size, 2))
    )
    alpha = frame_of(pose=bent(0), view=view).rgba[..., 3]
    assert alpha[size[1] // 2, size[0] // 2] == 1
    assert alpha.size == 1 or 0.15 < alpha.mean() < 0.8


@pytest.mark.parametrize("orthographic", [False, True])
def test_an_animal_that_is_behind_the_camera_or_beside_it_leaves_an_empty_frame(orthographic):
    for target in ((0.6, -9, 1.2), (9, -3, 1.2), (0.6, -2.9, 9)):
        assert not frame_of(view=camera(target=target, orthographic=orthographic)).rgba.any()


def test_an_animal_that_is_very_far_away_or_scaled_to_nothing_leaves_no_speck():
    for distance in 10.0 ** np.arange(4, 9):
        assert frame_of(view=camera((0, -distance, 0))).rgba.sum() < 0.01, distance
    assert frame_of(pose=bent(world=rigid(scale=0))).rgba.sum() < 0.01


def test_a_part_that_is_hidden_by_scaling_its_bones_to_nothing_leaves_no_speck():
    renderer = renderer_of(furry_pet(0), cpu_kernels())
    for place in np.random.default_rng(0).uniform(-0.5, 0.5, (10, 3)):
        hidden = replace(bent(), rig_from_bone=np.stack([rigid(translation=place, scale=0)] * 2))
        assert not frame_of(renderer, hidden).rgba.any()


def test_a_pose_that_tears_the_skin_is_named(renderer):
    for value in (np.nan, np.inf, 1e30):
        vertices = furry_pet().skin.vertices.copy()
        vertices[7] = value
        with np.errstate(all="ignore"), pytest.raises(PetError, match="tears the skin"):
            renderer.pose(replace(bent(), vertices=vertices))


def test_threads_draw_the_same_frame(dense):
    before, view, frames = torch.get_num_threads(), camera(width=200, height=150), []
    try:
        for threads in (1, 4):
            torch.set_num_threads(threads)
            frames.append(frame_of(dense, view=view))
    finally:
        torch.set_num_threads(before)
    assert np.array_equal(frames[0].rgba, frames[1].rgba) and np.array_equal(frames[0].depth, frames[1].depth)


@pytest.mark.parametrize("after_it_ran", [False, True])
def test_a_frame_that_is_interrupted_at_any_launch_leaves_no_trace(renderer, monkeypatch, after_it_ran):
    posed, launch = renderer.pose(bent()), CpuKernels.launch
    expected = renderer.render(posed, VIEW).rgba
    for stop in itertools.count():
        launches = itertools.count()

        def interrupted(*arguments, stop=stop, launches=launches, **options):
            is_last = next(launches) == stop
            if after_it_ran or not is_last:
                launch(*arguments, **options)
            if is_last:
                raise KeyboardInterrupt

        with monkeypatch.context() as patch:
            patch.setattr(CpuKernels, "launch", interrupted)
            try:
                renderer.render(renderer.pose(bent(-0.5)), camera((1, 2, 1), 70, 60))
                break
            except KeyboardInterrupt:
                pass
        assert np.array_equal(renderer.render(posed, VIEW).rgba, expected), stop
    assert stop > 15
