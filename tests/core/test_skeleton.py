from functools import reduce
from itertools import pairwise

import numpy as np
import pytest

from neuralpets_core.skeleton import Hierarchy, Skeleton


@pytest.fixture(params=range(12))
def random(request: pytest.FixtureRequest) -> np.random.Generator:
    return np.random.default_rng(request.param)


@pytest.fixture
def forest(random: np.random.Generator) -> Hierarchy:
    """Shuffled, so that a child may come before its parent."""
    count = int(random.integers(1, 25))
    labels, parents = np.append(random.permutation(count), -1), np.empty(count, np.int32)
    parents[labels[:-1]] = labels[[random.integers(-1, bone) for bone in range(count)]]
    return Hierarchy(tuple(map(str, range(count))), parents if count % 2 else tuple(parents.tolist()))


def test_traversals_agree_with_the_parents(forest: Hierarchy) -> None:
    order, descendants = forest.depth_first(), forest.descendant_matrix()
    assert sorted(order) == list(range(len(forest.names)))
    for position, bone in enumerate(order):
        lineage, subtree = forest.lineage(bone), np.flatnonzero(descendants[bone]).tolist()
        assert [forest.parents[each] for each in lineage] == [-1, *lineage[:-1]]
        assert lineage[-1] == bone and bone in forest.children(forest.parents[bone])
        assert sorted(order[position : position + len(subtree)]) == subtree
        assert (bone in forest.leaves()) == (subtree == [bone]) == (not forest.children(bone))


def test_a_path_follows_links_through_the_common_ancestor(forest: Hierarchy) -> None:
    for first, last in np.ndindex(len(forest.names), len(forest.names)):
        path, ancestor = forest.path(first, last), forest.common_ancestor(first, last)
        shared = set(forest.lineage(first)) & set(forest.lineage(last))
        assert set(forest.lineage(ancestor)) == shared
        assert (path[0], path[-1], len(set(path))) == (first, last, len(path))
        unlinked = [(a, b) for a, b in pairwise(path) if forest.parents[a] != b and forest.parents[b] != a]
        assert unlinked == ([] if shared else [(forest.lineage(first)[0], forest.lineage(last)[0])])


@pytest.mark.parametrize("size", [3, 4])
def test_forward_kinematics_multiplies_from_the_root_down(
    forest: Hierarchy, random: np.random.Generator, size: int
) -> None:
    parent_from_bone = random.normal(size=(2, len(forest.names), size, size))
    world_from_bone = forest.forward_kinematics(parent_from_bone)
    for bone in range(len(forest.names)):
        expected = reduce(np.matmul, (parent_from_bone[:, each] for each in forest.lineage(bone)))
        assert world_from_bone[:, bone] == pytest.approx(expected)


def test_a_skeleton_serialises_only_its_fields() -> None:
    skeleton = Skeleton(("a", "b"), np.array([-1, 0], np.int32), np.eye(4), np.tile(np.eye(4), (2, 1, 1)))
    skeleton.forward_kinematics(skeleton.rig_from_bone)
    assert (skeleton.path(1, 0), skeleton.leaves(), skeleton.children(0)) == ([1, 0], [1], [1])
    assert list(vars(skeleton)) == ["names", "parents", "rest_from_rig", "rig_from_bone"]
