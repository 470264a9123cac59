"""`pytest -m window`. NEURALPETS_TEST_DEMO may name a folder that `neuralpets demo` has filled."""

import os
from pathlib import Path

import numpy as np
import pytest
from command_line import neuralpets
from PIL import Image
from window_runs import orange_pixels, run_in_window

from neuralpets_core.formats.landmarks import read_landmarks

pytestmark = pytest.mark.window


@pytest.fixture(scope="module")
def fox(tmp_path_factory):
    folder = Path(os.environ.get("NEURALPETS_TEST_DEMO") or tmp_path_factory.mktemp("demo"))
    if not (folder / "fox.pet").exists():
        neuralpets(
            "demo",
            "-o",
            folder,
            "--views",
            12,
            "--size",
            96,
            "--steps",
            200,
            "--resolution",
            96,
            "--frames",
            1,
        )
    return folder / "fox.blend"


def test_an_artist_plays_records_and_marks_a_photo(tmp_path, windowed_blender, fox):
    photo, exif = np.full((300, 400, 3), 128, np.uint8), Image.Exif()
    photo[:40, :40], exif[0x0112] = (0, 200, 0), 6
    (tmp_path / "photos").mkdir()
    Image.fromarray(np.rot90(photo)).save(tmp_path / "photos" / "a.jpg", exif=exif)
    facts = run_in_window(windowed_blender, "play_mode.py", fox, tmp_path)
    assert facts["put_back"] and facts["action"] == "Fox Rig Play"
    assert facts["frames_compared"] > 5 and facts["replay_error"] < 1e-3
    assert orange_pixels(tmp_path / "sitting.png") > 2000
    marks = read_landmarks(tmp_path / "photos" / "landmarks.json")["a.jpg"]
    assert list(marks) == ["chin", "right_eye"]
    np.testing.assert_allclose(list(marks.values()), [(100, 50), (300, 200)], atol=1)
    x, y = facts["marked_corner"]
    np.testing.assert_allclose(
        Image.open(tmp_path / "landmarks.png").getpixel((x, 900 - y))[:3], (0, 200, 0), atol=12
    )


def test_the_pet_comes_to_a_simulated_headset(tmp_path, windowed_blender, fox):
    runtime = os.environ.get("NEURALPETS_TEST_MONADO")
    if not runtime:
        pytest.skip("set NEURALPETS_TEST_MONADO to openxr_monado.json, as the windowed Blender sees it")
    facts = run_in_window(windowed_blender, "play_mode.py", fox, tmp_path, XR_RUNTIME_JSON=runtime)
    assert 0.05 < facts["eye_separation"] < 0.08 and facts["hands"] == [True, True]
    red, green, blue = np.asarray(Image.open(tmp_path / "vr.png").convert("RGB"), int)[:360, :640].T
    fur = (red > green + 15) & (green > blue + 25)  # in Monado's own window, which has the eyes side by side
    assert fur[:320].sum() > 50 and fur[320:].sum() > 50
