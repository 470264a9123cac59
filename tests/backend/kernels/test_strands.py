"""Whole frames of strand pets on every target: odd animals and odd cameras."""

from dataclasses import replace

import numpy as np
import pytest
from strand_frames import difference, frame_of

from neuralpets.diagnostics.synthetic_pet import bent, camera, skin_of
from neuralpets.diagnostics.synthetic_strands import (
    card_pet,
    furry_pet,
    grow_fur,
    plain_material,
    renderer_of,
    strand_pet,
)
from neuralpets.kernels.cpu import cpu_kernels
from neuralpets.rendering.detail import DETAILS
from neuralpets.rendering.renderer import Renderer


def mesh_pet(vertices, triangles, strands=0):
    skin = skin_of(np.array(vertices, np.float32), np.array(triangles, np.int32), np.zeros(len(vertices)))
    fur = grow_fur(skin if strands else furry_pet().skin, strands)
    return strand_pet(skin, fur, plain_material(skin))


def with_fur(**changes):
    pet = furry_pet()
    fur = replace(
        pet.appearance.fur, **{name: change(pet.appearance.fur) for name, change in changes.items()}
    )
    return replace(pet, appearance=replace(pet.appearance, fur=fur))


SPIKE = [(-1, -0.2, -0.2), (-1, 0.2, -0.2), (-1, 0, 0.2), (1, 0, 0)]
SPIKE_FACES = [(0, 2, 1), (0, 1, 3), (1, 2, 3), (2, 0, 3)]
ODD_PETS = {
    "no fur": lambda: furry_pet(0),
    "one strand": lambda: furry_pet(1),
    "only a hair card": lambda: card_pet(True),
    "four vertices": lambda: mesh_pet(SPIKE, SPIKE_FACES, 30),
    "one triangle": lambda: mesh_pet(SPIKE, SPIKE_FACES[3:], 5),
    "a face on either side": lambda: mesh_pet(SPIKE, [(2, 0, 3), (0, 2, 3)], 5),
    "triangles with no area": lambda: mesh_pet(SPIKE, [*SPIKE_FACES, (0, 0, 0), (1, 1, 3)], 30),
    "strands with no length": lambda: with_fur(points=lambda fur: fur.points[:, [0] * 8]),
    "strands with no width": lambda: with_fur(radii=lambda fur: 0 * fur.radii),
    "black and smooth fur": lambda: with_fur(
        colours=lambda f: 0 * f.colours, roughness=lambda f: 0 * f.roughness
    ),
}


@pytest.mark.parametrize("name", ODD_PETS)
def test_an_odd_animal_is_drawn_and_lit(name):
    rgba = frame_of(Renderer(ODD_PETS[name](), "cpu")).rgba
    assert rgba[..., 3].sum() > 40 and 0.02 < rgba[..., :3].sum() / rgba[..., 3].sum() < 3
    assert (rgba[rgba[..., 3] > 0.5, :3] > 0).all()  # a NaN in the shader would come out black


def test_a_skin_that_is_inside_out_is_drawn_as_one_that_is_not():
    pet = mesh_pet(SPIKE, SPIKE_FACES, 30)
    skin, fur = replace(pet.skin, triangles=pet.skin.triangles[:, [1, 0, 2]]), pet.appearance.fur
    turned = strand_pet(skin, replace(fur, root_weights=fur.root_weights[:, [1, 0, 2]]), plain_material(skin))
    assert difference(*(frame_of(Renderer(each, "cpu")).rgba for each in (turned, pet))) < 1e-3


VIEWS = {
    "usual": camera(),
    "inside": camera((0.2, 0, 0), zoom=0.3),
    "in the fur": camera((0, -0.36, 0), zoom=0.3, target=(1, -0.3, 0)),
    "telephoto": camera((0, -3000, 0), zoom=30_000, target=(0, 0, 0.31)),
}


@pytest.mark.parametrize("detail", DETAILS)
@pytest.mark.parametrize("name", VIEWS)
def test_every_target_draws_the_same_frame(kernels, name, detail):
    frame, expected = (
        frame_of(renderer_of(furry_pet(), each), bent(0), VIEWS[name], detail=detail)
        for each in (kernels, cpu_kernels())
    )
    assert difference(frame.rgba, expected.rgba) < 2e-3 and difference(frame.depth, expected.depth) < 2e-3
    assert (frame.rgba[..., 3] == 1).all() if name == "inside" else 0.1 < frame.rgba[..., 3].mean() < 0.95


def test_a_scrambled_skin_leaves_a_sound_frame_and_no_trace_in_the_next(kernels):
    renderer, rng = renderer_of(furry_pet(), kernels), np.random.default_rng(5)
    expected, shape = frame_of(renderer).rgba, furry_pet().skin.vertices.shape
    for spread in (0, 1e-6, 0.2):
        frame_of(renderer, replace(bent(), vertices=rng.normal(0, spread, shape).astype(np.float32)))
    assert difference(frame_of(renderer).rgba, expected) < 1e-4
