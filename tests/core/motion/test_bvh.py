import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from neuralpets_core.errors import PetError
from neuralpets_core.formats.bvh import BvhTake, read_bvh, write_bvh

ARM = """HIERARCHY
ROOT Root
{
  OFFSET 0 0 0
  CHANNELS 6 Xposition Yposition Zposition Zrotation Xrotation Yrotation
  JOINT Épaule gauche {
    OFFSET 2.5 0 0
    CHANNELS 3 Zrotation Xrotation Yrotation
    End Site
    {
      OFFSET 0 1 0
    }
  }
}
MOTION
Frames: 2
Frame Time: 0.04
1 2 3 90 0 0 0 0 0
0 0 0 90 90 0 90 0 0
"""


@pytest.mark.parametrize(
    "data",
    [
        ARM.encode(),
        ARM.encode("utf-8-sig"),
        ARM.encode("utf-16"),
        ARM.encode("cp1252"),
        ARM.replace("\n", "\r\n\r\n").encode(),
        ARM.replace("\n", "\r").replace(".", ",").encode(),
        (ARM + "1 2 3 4").encode(),
    ],
)
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, data):
    (tmp_path / "a.bvh").write_bytes(data)
    take = read_bvh(tmp_path / "a.bvh")
    assert take.names[:2] == ("Root", "Épaule gauche") and take.frame_seconds == 0.04
    assert take.world_from_joints()[:, 2, :3, 3] == pytest.approx(np.array([[0, 4.5, 3], [0, 1.5, 0]]))


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("1 2 3 90", "1 2 90", "line 18 has 8 numbers"),
        ("1 2 3", "1 nan 3", "line 18 holds"),
        ("0.04", "25", "Frame Time"),
        ("MOTION", "", "no MOTION"),
        ("}\nMOTION", "MOTION", "unfinished"),
        ("OFFSET 2.5 0 0", "", "bad OFFSET"),
    ],
)
def test_damage_is_named(tmp_path, old, new, cause):
    (tmp_path / "a.bvh").write_text(ARM.replace(old, new), "utf-8")
    with pytest.raises(PetError, match=cause):
        read_bvh(tmp_path / "a.bvh")


def test_writing_and_reading_keeps_the_motion_even_at_gimbal_lock(tmp_path):
    rotations = Rotation.random(60, 1).as_matrix().reshape(20, 3, 3, 3)
    rotations[0, :] = Rotation.from_euler("ZYX", (20, 90, 35), degrees=True).as_matrix()
    rotations[:, 2] = np.eye(3)
    translations = np.random.default_rng(0).normal(size=(20, 3, 3))
    translations[:, 2] = translations[0, 2]
    take = BvhTake(
        ("a", "b c", "tip"), (-1, 0, 1), (False, False, True), translations[0], translations, rotations, 0.01
    )
    write_bvh(take, tmp_path / "a.bvh")
    assert read_bvh(tmp_path / "a.bvh").world_from_joints() == pytest.approx(
        take.world_from_joints(), abs=1e-4
    )
