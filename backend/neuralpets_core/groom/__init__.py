"""Fur on a bare skin: its style, strands, springs and wetness."""
