"""Vectors, rotations, meshes, curves and rasterising."""
