"""Evaluates Cycles materials at points of the fur and the skin, without rendering.

A value is a float32 array whose last axis has 1 component or 3. Its other axes broadcast against the
points, so a constant has none, and what is the same along a strand is computed once.
"""
