import bpy
import numpy as np
import pytest
from bpy_extras.object_utils import world_to_camera_view
from mathutils import Vector

from neuralpets.blender.process import ChildBlender
from neuralpets_addon import versions
from neuralpets_addon.demo.shot import build_demo_shot
from neuralpets_addon.groom.skin import mesh_triangles, triangle_tree
from neuralpets_addon.scene.geometry import read_positions
from neuralpets_core.body.sdf import ball
from neuralpets_core.demo import actions
from neuralpets_core.demo.fox_shape import NOSE
from neuralpets_core.demo.sdf_grid import SdfGrid
from neuralpets_core.protocol import blender_calls as calls


@pytest.fixture(scope="module")
def demo_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("demo") / "fox é.blend"
    with ChildBlender() as blender:
        blender.call(calls.build_demo, path=path, strands=1500)
    return path


@pytest.fixture
def scene(demo_file):
    bpy.ops.wm.open_mainfile(filepath=str(demo_file))
    return bpy.context.scene


def _evaluated(name):
    return bpy.data.objects[name].evaluated_get(bpy.context.evaluated_depsgraph_get()).data


def _paw_tracks(scene, frames):
    rig, tracks = bpy.data.objects["Fox Rig"], {leg: [] for leg in actions.WALK.footfalls}
    for frame in range(1, frames + 2):
        scene.frame_set(frame)
        for leg, track in tracks.items():
            track.append(rig.pose.bones[leg.replace(".", "Toe.")].head[:])
    return {leg: np.array(track) for leg, track in tracks.items()}


def test_an_sdf_grid_gives_a_closed_outward_surface():
    grid = SdfGrid((0, -1.3, -1.3), (1.3, 1.3, 1.3), 0.1)
    grid.add(ball((0, 0, 0), (1, 1, 1), 0.01))
    points, quads = grid.surface()
    np.testing.assert_allclose(np.linalg.norm(points, axis=1), 1, atol=0.01)
    assert len(points) - len(quads) == 2
    first, second, third, fourth = points[quads.T]
    assert (np.sum(np.cross(third - first, fourth - second) * first, axis=1) > 0).all()


def test_the_fox_stands_on_the_ground_with_normalised_weights(scene):
    skin = bpy.data.objects["Fox"]
    points, bones = read_positions(skin.data), bpy.data.objects["Fox Rig"].data.bones
    assert points[:, 2].min() == 0 and 0.9 < np.ptp(points[:, 1]) < 1.1
    assert bones["Head"].head_local.y < 0 < bones["Forearm.L"].head_local.x
    deforming = {group.index for group in skin.vertex_groups if group.name in bones}
    sums = [
        sum(item.weight for item in vertex.groups if item.group in deforming) for vertex in skin.data.vertices
    ]
    np.testing.assert_allclose(sums, 1, atol=1e-4)


@pytest.mark.parametrize(
    ("name", "gait", "frames", "order"),
    [
        ("Walk", actions.WALK, 24, ["Hind.L", "Front.L", "Hind.R", "Front.R"]),
        ("Trot", actions.TROT, 14, None),
    ],
)
def test_gaits_loop_and_planted_paws_move_with_the_ground(scene, name, gait, frames, order):
    versions.assign_action(bpy.data.objects["Fox Rig"], bpy.data.actions[name])
    landings = {}
    for leg, track in _paw_tracks(scene, frames).items():
        np.testing.assert_allclose(track[0], track[-1], atol=1e-6)
        down = track[:-1, 2] < 0.0183
        planted = np.diff(track, axis=0)[down & np.roll(down, -1)]
        assert abs(down.mean() - gait.duty) < 0.08
        np.testing.assert_allclose(planted - (0, gait.stride / frames, 0), 0, atol=5e-4)
        (landings[leg],) = np.flatnonzero(down & ~np.roll(down, 1))
    if order:
        assert sorted(landings, key=landings.get) == order
    else:
        assert landings["Hind.L"] == landings["Front.R"] != landings["Hind.R"] == landings["Front.L"]


def test_fur_stays_on_the_skin_and_the_skin_above_ground_in_every_action(scene):
    for action, frame in (("Walk", 7), ("Trot", 4), ("Look Around", 20), ("Sit", 14), ("Sit", 36)):
        versions.assign_action(bpy.data.objects["Fox Rig"], bpy.data.actions[action])
        scene.frame_set(frame)
        skin, fur = _evaluated("Fox"), _evaluated("Fox Fur")
        tree = triangle_tree(read_positions(skin), mesh_triangles(skin))
        roots = read_positions(fur).reshape(len(fur.curves), -1, 3)[:, 0]
        assert max(tree.find_nearest(root)[3] for root in roots) < 1e-3
        assert read_positions(skin)[:, 2].min() > -0.012


def test_the_shot_loops_while_the_sun_moves_and_the_camera_goes_close_to_the_face(demo_file, tmp_path):
    build_demo_shot(demo_file, tmp_path / "shot.blend")
    bpy.ops.wm.open_mainfile(filepath=str(tmp_path / "shot.blend"))
    scene, suns, noses = bpy.context.scene, [], []
    for frame in range(1, scene.frame_end + 2, 12):
        scene.frame_set(frame)
        suns.append(np.array(bpy.data.objects["Sun"].matrix_world)[:3, 2])
        noses.append(np.array(world_to_camera_view(scene, scene.camera, Vector(NOSE))))
    np.testing.assert_allclose([suns[0], noses[0]], [suns[-1], noses[-1]], atol=1e-4)
    assert suns[1] @ suns[3] < 0 and noses[2][2] < 0.5 * noses[0][2]
    assert all(0 < x < 1 and 0 < y < 1 for x, y, _ in noses)


def test_the_camera_keeps_the_walking_fox_in_frame(scene):
    assert bpy.data.objects["Fox Rig"].animation_data.action.name == "Walk"
    for frame in range(1, scene.frame_end + 1, 3):
        scene.frame_set(frame)
        points = read_positions(_evaluated("Fox Fur"))[3::8]
        seen = np.array([world_to_camera_view(scene, scene.camera, Vector(point))[:2] for point in points])
        assert seen.min() > 0.01 and seen.max() < 0.99 and np.ptp(seen, axis=0).min() > 0.6
