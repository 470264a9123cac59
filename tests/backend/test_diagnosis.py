"""A pet that is far from Cycles gets a warning with the likely cause."""

import json

import bpy
import numpy as np
import pytest
import tiny_animal
from command_line import neuralpets

from neuralpets.pipeline.diagnosis import ComparedView, diagnose
from neuralpets_core.animal import SkinPart
from neuralpets_core.camera import Camera

CAMERA = Camera(np.eye(4), 96, 96, (1, 1), (0, 0), orthographic=True)
PARTS = (SkinPart("Body", 3), SkinPart("Mane", 1))
BODY, MANE = (35, 50, 18), (70, 40, 14)


def discs(*circles, colour=(0.4, 0.2, 0.1)):
    y, x = np.indices((96, 96))
    alpha = np.any([np.hypot(x - cx, y - cy) < radius for cx, cy, radius in circles], axis=0)
    return alpha[..., None] * np.array([*colour, 1], np.float32)


def fault(reference, rendered, mane=(70, 40, 1)):
    vertices = np.array([(20, 50, 1), (35, 50, 1), (50, 50, 1), mane], float)
    return diagnose([ComparedView(reference, rendered, CAMERA, vertices)], PARTS)


def test_noise_and_small_differences_pass():
    noisy = discs(BODY, MANE)
    noisy[..., :3] *= np.random.default_rng(0).exponential(size=(96, 96, 1))
    assert fault(noisy, discs((36, 50, 18), MANE, colour=(0.44, 0.22, 0.1))) == ""


@pytest.mark.parametrize(
    "reference, rendered, words",
    [
        (discs(BODY, MANE), discs(BODY), ["lacks", '"Mane"']),
        (discs(MANE), discs(BODY, MANE), ["Cycles shows nothing", '"Body"']),
        (0.1 + 0.9 * discs(BODY), discs(BODY), ["fog"]),
        (discs(BODY), discs(BODY, colour=(0.02,) * 3), ["darker"]),
        (discs(BODY), discs(BODY, colour=(0.05, 0.25, 0.7)), ["other colours"]),
        (discs(BODY), 0 * discs(BODY), ["lacks 100%"]),
    ],
)
def test_each_kind_of_difference_is_named(reference, rendered, words):
    assert all(word in fault(reference, rendered) for word in words)


def test_a_speck_in_an_empty_frame_names_the_far_part():
    speck = discs((35, 50, 2))
    assert '"Mane" reaches far' in fault(speck, speck, mane=(900, 40, 1))
    assert "stray vertex" in fault(speck, speck)


@pytest.mark.slow
def test_a_batch_lists_the_warnings_from_before_and_after_the_training(tmp_path):
    (tmp_path / "models").mkdir()
    rig = tiny_animal.create(strands=200)
    tiny_animal.add_ball("Moon", 0.1, (0, 14, 0), parent=rig)
    tiny_animal.save(tmp_path / "models" / "far.blend")
    bpy.data.objects.remove(bpy.data.objects["Moon"])
    tiny_animal.save(tmp_path / "models" / "good.blend")
    options = ("--views", 2, "--size", 48, "--held-out-views", 1, "--held-out-samples", 8, "--steps", 2)
    neuralpets("batch", tmp_path / "models", "-o", tmp_path / "out", *options)
    far, good = json.loads((tmp_path / "out" / "summary.json").read_text())["animals"]
    named = [warning for warning in far["warnings"] if '"Moon" reaches far' in warning]
    assert ["first test picture" in named[0], "poor match" in named[1]] == [True, True]
    assert not good["warnings"]
