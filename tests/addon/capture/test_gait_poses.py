import bpy
import numpy as np
import pytest
from quadrupeds import armature, dog_chains

from neuralpets_addon.capture.pose_plan import choose_stances
from neuralpets_addon.capture.posing import RigPoser
from neuralpets_core.animal import Pose
from neuralpets_core.capture.pose_sampling import ShapeMeasure
from neuralpets_core.progress import ignore_progress


@pytest.mark.parametrize(("chains", "gaits"), [(dog_chains(), 4), (dog_chains()[:4], 0)])
def test_only_a_quadruped_without_actions_borrows_gaits(chains, gaits):
    rig = armature(chains)
    puppet = RigPoser(rig)

    def pose_of(stance):
        puppet.apply(stance)
        bpy.context.view_layer.update()
        ends = np.array([end for bone in rig.pose.bones[1:] for end in (bone.head, bone.tail)])
        return Pose(np.eye(4), np.array([bone.matrix for bone in rig.pose.bones]), ends)

    rest = np.array([end for bone in rig.data.bones[1:] for end in (bone.head_local, bone.tail_local)])
    measure = ShapeMeasure(rest, np.arange(len(rest)).reshape(-1, 2)[:, [0, 1, 1]])
    stances = choose_stances(rig, [], pose_of, measure, [], 9, np.random.default_rng(0), ignore_progress)
    borrowed = [pose_of(stance).vertices for stance in stances if stance.label.startswith("gait")]
    assert len(stances) == 9 and len(borrowed) == gaits
    assert all(np.abs(points[:, :2].mean(axis=0)).max() < 0.2 for points in borrowed)
