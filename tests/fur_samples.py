"""Small coats for the groom's tests, as arrays and as Blender objects."""

import bpy
import numpy as np

from neuralpets_addon.groom import fitting, settings
from neuralpets_addon.scene.geometry import read_positions, transform_points
from neuralpets_core.groom.coat import Coat


def flat_coat(cells=1):
    """The unit square at z = 0, facing up, whose UV is its x and y."""
    line = np.linspace(0, 1, cells + 1, dtype=np.float32)
    points = np.stack([*np.meshgrid(line, line), np.zeros((cells + 1,) * 2, np.float32)], -1).reshape(-1, 3)
    first = np.arange(len(points)).reshape(cells + 1, -1)[:-1, :-1].reshape(-1, 1)
    triangles = (first + np.array([0, 1, cells + 2, 0, cells + 2, cells + 1])).reshape(-1, 3)
    ones, furry = np.ones(len(points), np.float32), np.ones(len(triangles), bool)
    forward = np.array([0.0, -1, 0])
    return Coat(
        np.arange(len(points)), points, triangles, points[triangles, :2], furry, ones, ones.copy(), forward
    )


def ball(**options):
    """A new scene that holds only a bald sphere of radius 0.5."""
    bpy.ops.wm.read_factory_settings(use_empty=True)
    settings.register()
    bpy.ops.mesh.primitive_uv_sphere_add(segments=16, ring_count=10, radius=0.5, **options)
    return bpy.context.object


def furry(skin, **values):
    fitting.add_fur(skin)
    for name, value in ({"strand_count": 1500} | values).items():
        setattr(settings.settings_of(skin), name, value)
    return skin


def evaluated(obj):
    return obj.evaluated_get(bpy.context.evaluated_depsgraph_get())


def world_points(obj):
    """Of a mesh, (V, 3), or of Hair Curves, (S, P, 3)."""
    obj = evaluated(obj)
    points = transform_points(obj.matrix_world, read_positions(obj.data).astype(float))
    return points.reshape(len(obj.data.curves), -1, 3) if obj.type == "CURVES" else points
