"""Fur for bald animals: shells in the viewport, and the same coat as Hair Curves for Cycles."""
