from dataclasses import replace

import numpy as np
import pytest
from quadrupeds import DOG_MAP, FRONT, bones_of, dog_chains

from neuralpets_core.errors import PetError
from neuralpets_core.geometry.rotations import wrapped, yaw
from neuralpets_core.motion.anatomy import find_map
from neuralpets_core.motion.rig_measures import measure_body


@pytest.mark.parametrize("seed", range(12))
def test_shape_alone_gives_the_map_at_any_heading_size_and_build(seed):
    random = np.random.default_rng(seed)
    heading, stretch = random.uniform(-3, 3), 10 ** random.uniform(-2, 2) * random.uniform(0.7, 1.5, 3)
    bones = bones_of(dog_chains())
    heads, tips = ((points * stretch) @ yaw(heading).T + 5 for points in (bones.heads, bones.tips))
    nameless = replace(bones, names=tuple(f"Bone.{n:03}" for n in range(len(heads))), heads=heads, tips=tips)
    found = find_map(nameless)
    assert {
        part: tuple(bones.names[int(name[5:])] for name in ends) for part, ends in found.items()
    } == DOG_MAP
    assert wrapped(measure_body(nameless, found).heading - heading) == pytest.approx(0, abs=1e-6)


def test_toes_and_a_tail_on_the_floor_are_not_legs():
    chains = [chain for chain in dog_chains() if chain[0] != "tail"]
    chains.append(("brush", "spine0", [(-0.3, 0, 0.46), (-0.4, 0, 0.3), (-0.45, 0, 0.12), (-0.5, 0, 0.01)]))
    chains += [
        (f"toe{n}_", "frontL3", [(0.29, 0.05 + n / 100, 0), (0.31, 0.05 + n / 100, 0)]) for n in range(3)
    ]
    assert find_map(bones_of(chains)) == DOG_MAP | {"tail": ("brush0", "brush2")}


def test_paws_that_hang_from_the_root_are_found():
    legs = [chain for chain in dog_chains() if chain[0][:-1] in ("front", "hind")]
    chains = [(name, parent, joints[:4]) for name, parent, joints in dog_chains()]
    chains += [(f"paw_{name}", "root0", joints[3:]) for name, _, joints in legs]
    assert find_map(bones_of(chains))["hind_left"] == ("hindL0", "paw_hindL0")


def test_twist_bones_do_not_bend():
    joints = [FRONT[0], tuple(np.mean(FRONT[:2], axis=0)), *FRONT[1:]]
    bones = bones_of([(n, p, joints if n == "frontL" else j) for n, p, j in dog_chains()])
    segments = measure_body(bones, find_map(bones)).legs[0].segments
    assert [[bones.names[bone][-1] for bone in run] for run in segments] == [["0", "1"], ["2"], ["3"]]


def test_two_legs_and_six_are_refused():
    raised = [(n, p, [(x, y, z + 0.3) for x, y, z in j] if "front" in n else j) for n, p, j in dog_chains()]
    middle = [(f"mid{s}", "spine1", [(x - 0.25, s * y, z) for x, y, z in FRONT]) for s in (1, -1)]
    for chains, count in ((raised, 2), (dog_chains() + middle, 6)):
        with pytest.raises(PetError, match=f"no quadruped: {count} of its limbs"):
            find_map(bones_of(chains))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"tail": ("tail0", "nope")}, '"nope"'),
        ({"tail": ("tail0", "neck2")}, "does not hang from"),
        ({"tail": ("neck0", "neck2")}, "in two parts"),
        ({"wing": ("tail0", "tail1")}, 'part "wing"'),
        ({"hind_left": ("hindL0", "hindL0")}, "at least two bones"),
        ({"front_left": ("hindL0", "hindL3"), "hind_left": ("frontL0", "frontL3")}, "wrong way round"),
    ],
)
def test_a_wrong_map_is_explained(change, cause):
    with pytest.raises(PetError, match=cause):
        measure_body(bones_of(dog_chains()), DOG_MAP | change)
