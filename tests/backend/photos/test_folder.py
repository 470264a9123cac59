import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image, ImageOps
from posed_photos import photograph

from neuralpets.body.model import default_body
from neuralpets.body.silhouette import mask_iou
from neuralpets.photos.fit import masked
from neuralpets.photos.folder import read_photos
from neuralpets.photos.masks import decode_segmentation
from neuralpets_core.body.landmarks import LANDMARKS
from neuralpets_core.errors import PetError
from neuralpets_core.formats.landmarks import write_landmarks
from neuralpets_core.photos.orientation import exif_orientation, stored_from_upright

RGB, MASK, MARKS = photograph(1.3)


@pytest.fixture
def folder(tmp_path):
    Image.fromarray(RGB).save(tmp_path / "a.jpg")
    write_landmarks(tmp_path / "landmarks.json", {"a.jpg": MARKS})
    return tmp_path


def marks_of(photo):
    return {LANDMARKS[index]: place for index, place in zip(photo.landmarks, photo.places, strict=True)}


def run_lengths(mask):
    flat = np.r_[False, mask.T.ravel()]
    return np.diff(np.r_[0, np.flatnonzero(np.diff(flat)), mask.size]).tolist()


def compressed(counts):
    text = ""
    for index, count in enumerate(counts):
        value, more = count - (counts[index - 2] if index > 2 else 0), True
        while more:
            bits, value = value & 31, value >> 5
            more = value != (-1 if bits & 16 else 0)
            text += chr(48 + bits + 32 * more)
    return text


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.integers(1, 60), st.integers(1, 60), st.floats(0, 1), st.integers(0, 99))
def test_run_lengths_decode_to_the_mask(width, height, share, seed):
    mask = np.random.default_rng(seed).random((height, width)) < share**4
    for counts in (run_lengths(mask), compressed(run_lengths(mask))):
        decoded = decode_segmentation({"size": [height, width], "counts": counts}, 0, 0)
        assert np.array_equal(np.asarray(decoded) > 0, mask)


@pytest.mark.parametrize(
    "kind", ["grey", "inverted", "ones", "palette", "jpeg", "half size", "alpha", "cut out"]
)
def test_masks_as_people_have_them(folder, kind):
    grey, least = Image.fromarray(MASK * np.uint8(255)), 0.999
    if kind == "alpha":
        (folder / "a.jpg").unlink()
        Image.fromarray(np.dstack([RGB, grey])).save(folder / "a.png")
    elif kind == "palette":
        labels = MASK * np.uint8(2)
        labels[:30, :30] = 1  # another animal
        picture = Image.fromarray(labels).convert("P")
        picture.putpalette([0, 0, 0, 0, 128, 0, 128, 0, 0])
        picture.save(folder / "a.jpg.mask.png")
    elif kind != "cut out":
        changed = {
            "inverted": ImageOps.invert(grey),
            "ones": Image.fromarray(np.uint8(MASK)),
            "half size": grey.reduce(2),
        }
        changed.get(kind, grey).save(folder / ("a_mask.jpg" if kind == "jpeg" else "a_mask.png"))
    least = {"half size": 0.9, "cut out": 0.85, "jpeg": 0.99}.get(kind, least)
    (photo,) = read_photos(folder)
    assert (photo.mask is None) == (kind == "cut out")
    assert mask_iou(masked(photo, default_body(), None).mask, MASK) > least


@pytest.mark.parametrize("orientation", range(1, 9))
def test_a_phones_rotation_is_undone_alike_on_both_sides(folder, orientation):
    picture = Image.fromarray(RGB)
    picture.getexif()[0x0112] = {6: 8, 8: 6}.get(orientation, orientation)
    stored, exif = ImageOps.exif_transpose(picture), Image.Exif()
    exif[0x0112] = orientation
    stored.save(folder / "a.jpg", exif=exif, quality=95)
    (photo,) = read_photos(folder)
    assert np.abs(photo.rgb - RGB.astype(int)).mean() < 6
    x, y = stored_from_upright(np.array([[100.5 / 400, 70.5 / 300]]), exif_orientation(folder / "a.jpg"))[0]
    assert stored.getpixel((int(x * stored.width), int(y * stored.height))) == tuple(RGB[70, 100])


def test_a_large_photo_is_reduced_with_its_landmarks(folder):
    Image.fromarray(RGB).resize((3200, 2400)).save(folder / "a.jpg")
    write_landmarks(
        folder / "landmarks.json", {"a.jpg": {name: np.multiply(p, 8) for name, p in MARKS.items()}}
    )
    (photo,) = read_photos(folder)
    assert photo.size == (1600, 1200) and marks_of(photo)["chin"] == pytest.approx(
        np.multiply(MARKS["chin"], 4), abs=0.1
    )


@pytest.mark.parametrize("form", ["badja", "stanford", "coco", "deeplabcut"])
def test_other_peoples_landmark_files(folder, form):
    (folder / "landmarks.json").unlink()
    names = ["left_front_paw", "right_hock", "tail_tip", "left_ear_tip", "right_elbow"]
    theirs, runs = (
        ["L_F_Paw", "r_back_ankle", "TailEnd", "left_earend", "R_F_Elbow"],
        compressed(run_lengths(MASK)),
    )
    if form == "badja":
        slots = dict(zip((14, 19, 31, 36, 8), names, strict=True))
        joints = [
            np.multiply(MARKS[slots[n]][::-1], 1080 / 300).tolist() if n in slots else [0, 0]
            for n in range(37)
        ]
        stored = [
            {
                "image_path": "x/Full-Resolution/a.jpg",
                "joints": joints,
                "visibility": [n in slots for n in range(37)],
            }
        ]
    elif form == "stanford":
        slots = dict(zip((0, 10, 13, 18, 8), names, strict=True))
        joints = [[*MARKS[slots[n]], 1] if n in slots else [0, 0, 0] for n in range(24)]
        stored = [
            {"img_path": "breed/a.jpg", "img_width": 400, "img_height": 300, "joints": joints, "seg": runs}
        ]
    else:
        flat = [value for name in names for value in (*MARKS[name], 2)] + [0, 0, 0]
        entry = {
            "image_id": 7,
            "category_id": 1,
            "keypoints": flat,
            "segmentation": {"size": [300, 400], "counts": runs},
        }
        stored = {"images": [{"id": 7, "file_name": "a.jpg"}], "annotations": [entry]}
        stored["categories"] = [{"id": 1, "keypoints": [*theirs, "nose"]}]
    if form == "deeplabcut":
        rows = [["scorer", "", "", *["me"] * 12], ["bodyparts", "", "", *np.repeat([*theirs, "nose"], 2)]]
        rows += [
            ["coords", "", "", *"xy" * 6],
            ["labeled-data", "clip", "a.png", *np.ravel([MARKS[n] for n in names]), "", ""],
        ]
        (folder / "CollectedData.csv").write_text("\n".join(",".join(map(str, row)) for row in rows))
    else:
        (folder / "labels.json").write_text(json.dumps(stored), encoding="utf-8-sig")
    (photo,) = read_photos(folder)
    assert marks_of(photo).keys() == set(names)
    np.testing.assert_allclose([marks_of(photo)[name] for name in names], [MARKS[name] for name in names])
    assert form in ("badja", "deeplabcut") or np.array_equal(photo.mask, MASK)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda f: (f / "landmarks.json").unlink(), "has no landmarks"),
        (lambda f: (f / "landmarks.json").write_text('{"photos": {"a.jpg"'), "not valid JSON"),
        (
            lambda f: (f / "landmarks.json").write_text('{"photos": {"a.jpg": {"nose": [1]}}}'),
            "not a landmark file",
        ),
        (lambda f: (f / "a.jpg").write_bytes(b"\xff\xd8 cut"), r"Cannot read the picture .*a\.jpg"),
        (lambda f: (f / "a.jpg").rename(f / "b.jpg"), "No photo in"),
        (lambda f: (f / "a.jpg").unlink(), "holds no photos"),
        (lambda f: Image.new("L", (90, 90)).save(f / "a_mask.png"), "is 90 x 90"),
        (lambda f: Image.new("L", (400, 300)).save(f / "a_mask.png"), "does not show an animal"),
        (lambda f: Image.fromarray(RGB).reduce(8).save(f / "a.jpg"), "lie outside it"),
    ],
)
def test_what_is_wrong_is_named(folder, spoil, cause):
    spoil(folder)
    with pytest.raises(PetError, match=cause):
        read_photos(folder)
