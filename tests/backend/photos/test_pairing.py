"""Which landmarks and which mask a photo gets."""

import json
import unicodedata

import numpy as np
import pytest
from marked_photos import MASK, coco, labelme, marks, read, save, save_json

from neuralpets_core.errors import PetError


def own(folder, noses):
    save_json(folder / "labels.json", {"photos": {name: marks(x) for name, x in noses.items()}})


def noses(photos):
    return {photo.name: round(photo.places[0, 0]) for photo in photos}


@pytest.mark.parametrize(
    ("files", "marked", "expected", "warning"),
    [
        ("a/1.png b/1.png", {"b/1.png": 21, "a/1.png": 20}, {"a/1.png": 20, "b/1.png": 21}, ""),
        ("a/1.png", {"a/1.png": 20, "b/1.png": 21}, {"a/1.png": 20}, "no photo of their own .* b/1.png"),
        ("a/1.png b/1.png", {"b/1.png": 21}, {"b/1.png": 21}, "a/1.png has fewer"),
        ("a/1.png a/2.png", {"b/1.png": 21, "a/2.png": 22}, {"a/2.png": 22}, "a/1.png has fewer"),
        ("1.png a/1.png", {"1.png": 20, "a/1.png": 21}, {"1.png": 20, "a/1.png": 21}, ""),
        ("a/1.png b/1.png", {r"D:\x\A\1.png": 20, r"D:\x\b\1.PNG": 21}, {"a/1.png": 20, "b/1.png": 21}, ""),
        ("images/1.jpg", {"/home/x/dog/1.png": 20}, {"images/1.jpg": 20}, ""),
        ("rex/1.jpg", {"/home/x/dog/1.jpg": 20}, {"rex/1.jpg": 20}, "rex/1.jpg = /home/x/dog/1.jpg"),
        ("1.jpg 1.png", {"x/1.png": 21, "x/1.jpg": 20}, {"1.jpg": 20, "1.png": 21}, ""),
        ("dog.1.jpg dog.2.jpg", {"dog.2": 21, "dog.1": 20}, {"dog.1.jpg": 20, "dog.2.jpg": 21}, ""),
        ("ü.jpg", {unicodedata.normalize("NFD", "ü.jpg"): 20}, {"ü.jpg": 20}, ""),
    ],
)
def test_each_photo_gets_its_own_landmarks(tmp_path, files, marked, expected, warning):
    for name in files.split():
        save(tmp_path / name)
    own(tmp_path, marked)
    assert noses(read(tmp_path, warning)) == expected


@pytest.mark.parametrize(
    ("files", "marked", "cause"),
    [
        ("a/1.png b/1.png", {"1.png": 20}, "may be any of a/1.png, b/1.png"),
        ("1.jpg 1.tif", {"1.png": 20}, "may be any of 1.jpg, 1.tif"),
        ("1.png", {"a/1.png": 20, "b/1.png": 21}, "two sets of landmarks"),
        ("a/1.png b/1.png masks/1.png", {"a/1.png": 20}, "may be the mask of any of a/1.png, b/1.png"),
        ("1.png 1_mask.png 1_seg.bmp", {"1.png": 20}, "several masks"),
    ],
)
def test_an_ambiguous_pairing_is_refused(tmp_path, files, marked, cause):
    for name in files.split():
        save(tmp_path / name)
    own(tmp_path, marked)
    with pytest.raises(PetError, match=cause):
        read(tmp_path)


@pytest.mark.parametrize(
    "masks",
    [
        {"a/1.png": "masks/a/1.png", "b/1.png": "masks/b/1.png"},
        {"a/images/1.jpg": "a/masks/1.png", "b/images/1.jpg": "b/masks/1.png"},
        {"a/1.png": None, "b/1.png": "b/1_mask.png"},
        {"1.png": "Masks/1.PNG", "b/1.png": None},
        {"dog.jpg": None, "dog_side.jpg": "masks/dog_side.png"},
        {"dog.jpg": "masks/dog_gt.png"},
        {"1.jpg": "1.jpg.mask.png", "1.png": "1.png.mask.png"},
    ],
)
def test_each_photo_gets_its_own_mask(tmp_path, masks):
    expected = {}
    for number, (photo, mask) in enumerate(masks.items()):
        save(tmp_path / photo)
        expected[photo] = np.roll(MASK, number, axis=1) if mask else None
        if mask:
            save(tmp_path / mask, expected[photo])
    own(tmp_path, dict.fromkeys(masks, 20))
    photos = read(tmp_path)
    assert len(photos) == len(masks) and all(np.array_equal(p.mask, expected[p.name]) for p in photos)


def test_photos_are_chosen_by_exact_name(tmp_path):
    for name in ("a/1.png", "b/1.png", "2.png"):
        save(tmp_path / name)
    own(tmp_path, {"a/1.png": 20, "b/1.png": 21, "2.png": 22})
    assert noses(read(tmp_path, only=["b/1", "2", "2.png"])) == {"b/1.png": 21, "2.png": 22}
    with pytest.raises(PetError, match=r"1 may be any of a/1.png, b/1.png"):
        read(tmp_path, only=["1"])


def test_every_landmark_file_is_read_in_any_letter_case_and_through_links(tmp_path):
    folder = tmp_path / "photos"
    for name in ("1.jpg", "2.jpg", "a/images/3.jpg", "../elsewhere/images/3.jpg"):
        save(folder / name)
    (folder / "b").symlink_to(tmp_path / "elsewhere")
    (folder / "a" / "loop").symlink_to(folder)
    save_json(folder / "annotations" / "TRAIN.JSON", coco({"1.jpg": marks(20)}))
    save_json(folder / "annotations" / "val.json", coco({"1.jpg": marks(20), "2.jpg": marks(21)}))
    save_json(folder / "a" / "annotations" / "x.json", coco({"3.jpg": marks(22)}))
    save_json(folder / "b" / "annotations" / "x.json", coco({"3.jpg": marks(23)}))
    assert noses(read(folder)) == {"1.jpg": 20, "2.jpg": 21, "a/images/3.jpg": 22, "b/images/3.jpg": 23}
    save_json(folder / "2.json", labelme("2.jpg", marks(25)))
    with pytest.raises(PetError, match=r"two sets of landmarks: .*2\.json, and .*val\.json"):
        read(folder)


@pytest.mark.parametrize(
    ("name", "warning"),
    [
        ("2.CR3", "formats are not read: 2.CR3"),
        ("masks/2.png", "named like masks.* masks/2.png"),
        ("wolf_alpha.jpg", "named like masks.* wolf_alpha.jpg"),
        ("more.json", "Not read as landmarks: more.json"),
        ("1.dng", ""),
    ],
)
def test_files_that_are_not_used_are_named(tmp_path, name, warning):
    save(tmp_path / "1.jpg")
    own(tmp_path, {"1.jpg": 20})
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text("{")
    assert noses(read(tmp_path, warning)) == {"1.jpg": 20}


def test_our_own_file_comes_first_and_the_others_are_named(tmp_path):
    save(tmp_path / "1.jpg")
    own(tmp_path, {"1.jpg": 20})
    (tmp_path / "landmarks.json").write_text(json.dumps({"photos": {"1.jpg": marks(23)}}))
    assert noses(read(tmp_path, "these are not read: labels.json")) == {"1.jpg": 23}
