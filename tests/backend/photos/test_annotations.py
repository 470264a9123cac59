"""COCO, LabelMe and SLEAP as landmark files."""

import json

import numpy as np
import pytest
from marked_photos import MASK, OUTLINE, coco, labelme, marks, read, save, save_json

from neuralpets_core.errors import PetError

POINTS = np.array(list(marks().values()), float)
OTHER_OUTLINE = [50, 35, 75, 35, 75, 55, 50, 55]


def polygon(label, flat):
    return {"label": label, "points": np.reshape(flat, (-1, 2)).tolist(), "shape_type": "polygon"}


def test_cocos_folder_gives_landmarks_from_one_file_and_the_outline_from_another(tmp_path):
    save(tmp_path / "train2017" / "a.jpg")
    instances = coco({"a.jpg": {}}, segmentation=[OTHER_OUTLINE])
    instances["annotations"] += coco({"a.jpg": {}}, segmentation=[OUTLINE])["annotations"]
    save_json(tmp_path / "annotations" / "instances_train2017.json", instances)
    save_json(tmp_path / "annotations" / "person_keypoints_train2017.json", coco({"a.jpg": marks()}))
    (photo,) = read(tmp_path)
    assert np.allclose(photo.places, POINTS) and np.array_equal(photo.mask, MASK)


def test_a_second_animal_is_named(tmp_path):
    save(tmp_path / "a.jpg")
    stored = coco({"a.jpg": {"nose": [60, 40]}})
    stored["annotations"] += coco({"a.jpg": marks()})["annotations"]
    save_json(tmp_path / "labels.json", stored)
    assert np.allclose(read(tmp_path, "1 of its 2 animals")[0].places, POINTS)


def test_labelme_has_a_file_for_each_photo(tmp_path):
    for number in range(2):
        save(tmp_path / "img" / f"{number}.jpg")
        shapes = polygon("ball", OTHER_OUTLINE), polygon("dog", OUTLINE)
        save_json(
            tmp_path / "ann" / f"{number}.json", labelme(rf"..\img\{number}.jpg", marks(20 + number), *shapes)
        )
    for photos in (read(tmp_path), read(tmp_path / "img", landmark_file=tmp_path / "ann")):
        assert [round(photo.places[0, 0]) for photo in photos] == [20, 21]
        assert all(np.array_equal(photo.mask, MASK) for photo in photos)


@pytest.mark.parametrize(
    ("shape", "warning"),
    [
        ({"label": "nose", "points": [[60, 40]], "shape_type": "point", "group_id": 2}, "1 of its 2 groups"),
        ({"label": "dog", "points": [[1, 1], [9, 9]], "shape_type": "rectangle"}, "the rectangle dog"),
        (polygon("ball", OTHER_OUTLINE), "No outline in a.json"),
    ],
)
def test_labelme_shapes_that_are_not_used_are_named(tmp_path, shape, warning):
    save(tmp_path / "a.jpg")
    save_json(tmp_path / "a.json", labelme("a.jpg", marks(), shape))
    (photo,) = read(tmp_path, warning)
    assert np.allclose(photo.places, POINTS) and photo.mask is None


def test_a_label_may_be_typed_differently_on_each_photo(tmp_path):
    for number, spell in enumerate((str.lower, lambda name: f"{name.upper()} ")):
        save(tmp_path / f"{number}.jpg")
        points = {spell(name): point for name, point in marks().items()}
        save_json(tmp_path / f"{number}.json", labelme(f"{number}.jpg", points))
    np.testing.assert_allclose([photo.places for photo in read(tmp_path)], [POINTS, POINTS])


def test_a_sleap_project_of_pictures(tmp_path):
    import sleap_io as sio

    names = [str(tmp_path / f"{number}.png") for number in range(2)]
    for number in range(2):
        save(tmp_path / f"{number}.png")
    video, skeleton = sio.Video.from_filename(names), sio.Skeleton(list(marks()))
    frames = [sio.LabeledFrame(video, n, [sio.Instance.from_numpy(POINTS + n, skeleton)]) for n in (1, 0)]
    sio.save_slp(sio.Labels(frames), str(tmp_path / "labels.slp"))
    np.testing.assert_allclose([photo.places for photo in read(tmp_path)], [POINTS, POINTS + 1])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (json.dumps(coco({"a.jpg": marks(np.nan)})), "nose in a.jpg is not at a finite position"),
        (json.dumps(labelme("a.jpg", marks(np.inf))), "LabelMe form .nose in a.jpg is not at a finite"),
        (json.dumps({"photos": {"a.jpg": marks(np.nan)}}), "not a finite number"),
        (json.dumps(coco({"a.jpg": marks()}, (np.inf, 60))), "size is not finite"),
        (json.dumps(coco({"a.jpg": marks()}, segmentation=[[np.nan] * 6])), "corner is not at a finite"),
        (json.dumps(coco({"a.jpg": marks() | {"more": [1, 2]}})), "15 numbers for the 4 keypoints"),
        (json.dumps(coco({"a.jpg": marks()}, (60, 80))), "is 80 x 60, but labels.json marks it as 60 x 80"),
        (json.dumps({"photos": {"a.jpg": marks()}}).replace("chin", "nose"), '"nose" is given twice'),
        (json.dumps(labelme("a.jpg", marks())).replace("chin", "nose"), "nose is marked twice"),
        ('{"photos": {"\u041b\u0438\u0441\u0430.jpg": {}}}', "line 1: .* Save it as UTF-8"),
    ],
    ids=lambda value: value[:20],
)
def test_what_is_wrong_in_a_landmark_file_is_named(tmp_path, text, cause):
    save(tmp_path / "a.jpg")
    (tmp_path / "labels.json").write_bytes(text.encode("cp1251"))
    with pytest.raises(PetError, match=cause):
        read(tmp_path)


def test_a_mask_that_the_landmarks_miss_is_refused(tmp_path):
    save(tmp_path / "a.jpg")
    save(tmp_path / "a_mask.png", MASK[::-1, ::-1])
    save_json(tmp_path / "labels.json", coco({"a.jpg": marks()}))
    with pytest.raises(PetError, match="does not show an animal under its landmarks"):
        read(tmp_path)
