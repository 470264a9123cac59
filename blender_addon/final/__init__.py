"""A child Blender's side of final frames, and of the comparison with Cycles."""
