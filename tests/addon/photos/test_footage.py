"""The panels that start from photos and from tracks, with a real backend."""

import bpy
import numpy as np
import pytest
from live_session import finished
from quadrupeds import track
from scipy.ndimage import maximum_filter

from neuralpets_addon.photos.loading import load_photo
from neuralpets_addon.ui.mocap import track_files
from neuralpets_core.formats.landmarks import read_landmarks
from neuralpets_core.photos.guide import STEPS, guide_image, guide_position
from neuralpets_core.photos.marking import Marking
from neuralpets_core.photos.orientation import stored_from_upright

pytest.importorskip("neuralpets", reason="the test's photos and tracks are made with the backend")


def test_marking_saves_each_click_and_goes_on_where_it_stopped(tmp_path):
    for name in ("a.jpg", "b.JPG", "a_mask.png"):
        (tmp_path / name).touch()
    marking = Marking(tmp_path)
    marking.put((1, 2))
    assert marking.advance(2) and not marking.advance(-3)
    marking.put((3.04, 4))
    assert read_landmarks(tmp_path / "landmarks.json") == {"a.jpg": {STEPS[0]: (1, 2), STEPS[2]: (3, 4)}}
    again = Marking(tmp_path)
    assert again.path.name == "b.JPG" and again.advance(-len(STEPS)) and not again.advance(2 * len(STEPS))
    again.put(None)
    assert list(read_landmarks(tmp_path / "landmarks.json")["a.jpg"]) == [STEPS[2]]


def test_the_guide_shows_every_landmark_on_its_animal():
    x, y = np.array([guide_position(name) for name in STEPS]).astype(int).T
    # The chin and the tips lie on the outline itself.
    assert (maximum_filter(guide_image()[..., 0], 5)[y, x] > 0.25).all()


@pytest.mark.parametrize("suffix", [".jpg", ".HEIC", ".png", ".tif", ".webp"])
def test_a_rotated_photo_is_shown_the_way_up_that_the_backend_reads_it(dog, tmp_path, suffix):
    from PIL import Image

    from neuralpets.photos.image_files import read_image

    pytest.importorskip("pillow_heif").register_heif_opener()
    stored, exif = np.zeros((60, 80, 3), np.uint8), Image.Exif()
    stored[:30, :40], exif[0x0112] = 255, 6
    Image.fromarray(stored).save(tmp_path / f"a{suffix}", exif=exif.tobytes())
    image, orientation = load_photo(tmp_path / f"a{suffix}")
    shown = np.reshape(image.pixels[:], (*image.size[:][::-1], 4))[::-1, :, 0]
    quadrants = np.array([(0.25, 0.25), (0.75, 0.25), (0.25, 0.75), (0.75, 0.75)])
    x, y = (stored_from_upright(quadrants, orientation) * image.size[:]).astype(int).T
    read = read_image(tmp_path / f"a{suffix}").pixels
    assert shown[y, x].round().tolist() == [0, 1, 0, 0] and read.getpixel((45, 20))[0] > 250


def test_track_files_are_found_in_any_letter_case_and_form(tmp_path):
    for name in ("a.CSV", "a.h5", "b.HDF5", "c.slp", "d.slp", "d.000_d.analysis.h5", "notes.txt"):
        (tmp_path / name).touch()
    assert [path.name for path in track_files(tmp_path)] == [
        "a.CSV",
        "b.HDF5",
        "c.slp",
        "d.000_d.analysis.h5",
    ]


def test_build_animal_adds_it_at_the_cursor(dog, tmp_path):
    from posed_photos import write_folder

    photos = bpy.context.scene.neuralpets_photos
    photos.folder, photos.family = str(write_folder(tmp_path / "goat", [1.3])), "cattle"
    (tmp_path / "goat" / "goat.blend").write_text("the artist's own")
    bpy.context.scene.cursor.location = (2, 0, 0)
    bpy.ops.neuralpets.fit()
    finished("fit")
    rig = bpy.context.active_object
    assert rig.name == "goat 2 Rig" and rig.location.x == 2 and rig.children[0].type == "MESH"
    assert (tmp_path / "goat" / "goat.blend").read_text() == "the artist's own"


def test_tracks_become_an_action_on_the_armature(dog, tmp_path):
    from tracked_takes import LANDMARKS, ring_of_cameras, tracked, trot, write_session

    truth = trot(30)
    _, calibration = write_session(
        tmp_path, tracked(truth, LANDMARKS, ring_of_cameras(truth), np.random.default_rng(0))
    )
    mocap = bpy.context.scene.neuralpets_mocap
    mocap.tracks, mocap.calibration, mocap.fps = str(tmp_path), str(calibration), 30
    bpy.ops.neuralpets.mocap()
    finished("mocap")
    assert dog.animation_data.action.name == tmp_path.name
    hip, paw = track(dog, "hindL0", "hindL3").swapaxes(0, 1)
    assert len(hip) == 24 and 0.8 < hip[-1, 0] - hip[0, 0] < 1.8 and hip[-1, 1] - hip[0, 1] > 0.1
    steps = np.linalg.norm(np.diff(paw, axis=0), axis=1)
    assert (steps < 0.01).mean() > 0.25 and steps.max() > 0.08
