import bpy
import numpy as np
import pytest
from quadrupeds import armature, dog_chains

from neuralpets_addon.capture.pose_plan import choose_poses
from neuralpets_addon.capture.posing import RigPoser
from neuralpets_core.animal import Pose
from neuralpets_core.capture.pose_sampling import ShapeMeasure
from neuralpets_core.progress import ignore_progress


@pytest.mark.parametrize(("chains", "gaits"), [(dog_chains(), 4), (dog_chains()[:4], 0)])
def test_only_a_quadruped_without_actions_gets_gait_poses(chains, gaits):
    rig = armature(chains)
    poser = RigPoser(rig)

    def evaluate(recipe):
        poser.apply(recipe)
        bpy.context.view_layer.update()
        ends = np.array([end for bone in rig.pose.bones[1:] for end in (bone.head, bone.tail)])
        return Pose(np.eye(4), np.array([bone.matrix for bone in rig.pose.bones]), ends)

    rest = np.array([end for bone in rig.data.bones[1:] for end in (bone.head_local, bone.tail_local)])
    measure = ShapeMeasure(rest, np.arange(len(rest)).reshape(-1, 2)[:, [0, 1, 1]])
    recipes = choose_poses(rig, [], evaluate, measure, [], 9, np.random.default_rng(0), ignore_progress)
    gait_poses = [evaluate(recipe).vertices for recipe in recipes if recipe.label.startswith("gait")]
    assert len(recipes) == 9 and len(gait_poses) == gaits
    assert all(np.abs(points[:, :2].mean(axis=0)).max() < 0.2 for points in gait_poses)
