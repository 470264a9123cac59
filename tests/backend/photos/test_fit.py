import json
from dataclasses import replace

import numpy as np
import pytest
from command_line import neuralpets, refusal
from PIL import Image
from posed_photos import FRONT, HIND, write_folder

from neuralpets.body.model import default_body
from neuralpets.photos.align import align
from neuralpets.photos.folder import read_photos
from neuralpets.photos.photo_terms import PhotoTerms
from neuralpets.photos.refine import refine
from neuralpets.photos.texture import paint_texture
from neuralpets_core.body.landmarks import LANDMARKS


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return write_folder(tmp_path_factory.mktemp("photos"), hump=0.09)


@pytest.fixture(scope="module")
def rough(folder):
    return align(default_body(), [PhotoTerms(photo) for photo in read_photos(folder)], "any")[0]


def hump(body, shape):
    y, z = body.vertices.shaped(shape)[:, 1:].T
    return z[np.abs(y) < 0.03].max() - z[np.abs(y - 0.17) < 0.03].max()


def test_alignment_finds_each_heading_and_refinement_the_hump(rough):
    np.testing.assert_allclose(rough.parameters[:, 5], (1.3, -1.9, 0.6), atol=0.25)
    fine = refine(rough)
    assert all(fine.iou(photo) > max(rough.iou(photo), 0.93) for photo in range(3))
    assert hump(fine.body, fine.shape) > max(0.06, hump(rough.body, rough.shape) + 0.02)
    vertices = fine.body.vertices.rest
    assert np.abs(vertices[fine.body.mirror] * (-1, 1, 1) - vertices).max() < 0.012


def test_the_family_is_found_and_a_wrong_landmark_is_outvoted(tmp_path):
    (photo,) = read_photos(write_folder(tmp_path, [-1.4], species="hippopotamus"))
    places = photo.places.copy()
    places[photo.landmarks == LANDMARKS.index("left_hock")] = (20, 20)
    fit, family = align(default_body(), [PhotoTerms(replace(photo, places=places))])
    assert family in ("hippo", "hippopotamus") and fit.iou(0) > 0.92


def test_the_unseen_side_takes_the_seen_sides_colours(rough):
    one = replace(rough, terms_by_photo=rough.terms_by_photo[:1], parameters=rough.parameters[:1])
    body, wrong = rough.body, {}
    centres, uv = body.vertices.rest[body.polygons].mean(axis=1), body.uv.mean(axis=1)
    flank = (np.abs(centres[:, 0]) > 0.08) & (np.abs(centres[:, 1]) > 0.05) & (centres[:, 2] > 0.3)
    for symmetry in ("average", "fill", "none"):
        colours = paint_texture(one, 256, symmetry)[
            (256 - uv[flank, 1] * 256).astype(int), (uv[flank, 0] * 256).astype(int)
        ]
        wrong[symmetry] = (
            np.abs(colours - np.where(centres[flank, 1:2] < 0, FRONT, HIND)).max(axis=1) > 30
        ).mean()
    assert max(wrong["average"], wrong["fill"]) < 0.03 and wrong["none"] < 0.25


def test_the_command_writes_an_animal_that_can_be_animated(folder, tmp_path):
    import bpy

    output, options = tmp_path / "goat.blend", ("--family", "goat", "--height", 0.7, "--texture-size", 128)
    made = json.loads(neuralpets("fit", folder, "-o", output, *options, "--json").stdout)
    assert made["iou"] > 0.93 and not any(photo["fits_badly"] for photo in made["photos"])
    assert all(Image.open(photo["overlay"]).width == 900 for photo in made["photos"])
    neuralpets("animate", output, "--do", "go to 0 -1", "-o", tmp_path / "walk.blend")
    bpy.ops.wm.open_mainfile(filepath=str(output))
    skin = bpy.data.objects["goat"]
    assert not skin.data.validate() and bpy.data.images["goat"].packed_file and len(skin.vertex_groups) == 33
    points = np.array([vertex.co for vertex in skin.data.vertices])
    assert [points[half, 2].min() for half in (points[:, 1] < 0, points[:, 1] > 0)] == pytest.approx(
        [0, 0], abs=0.01
    )
    assert points[np.abs(points[:, 1] + 0.18) < 0.02, 2].max() == pytest.approx(0.7, abs=0.06)


def test_a_photo_that_fits_badly_is_named(tmp_path):
    folder = write_folder(tmp_path / "photos", (1.3, -1.9))
    mask = np.array(Image.open(folder / "masks" / "ziege ü 1.png"))
    mask[150:290, 20:200] = True
    Image.fromarray(mask).save(folder / "masks" / "ziege ü 1.png")
    done = neuralpets(
        "fit", folder, "-o", tmp_path / "x.blend", "--family", "goat", "--no-refine", "--texture-size", 64
    )
    assert "1.jpg fits badly" in done.stderr and "0.jpg fits badly" not in done.stderr
    assert "Choose from any, dog" in refusal("fit", folder, "-o", tmp_path / "x.blend", "--family", "yeti")


@pytest.mark.slow
@pytest.mark.parametrize("animal", ["dog", "camel"])
def test_badja(shared_data, tmp_path, animal):
    done = neuralpets("fit", shared_data / "photos" / "badja" / animal, "-o", tmp_path / "x.blend", "--json")
    assert json.loads(done.stdout)["iou"] > 0.85
