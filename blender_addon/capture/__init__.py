"""Rendering an animal with Cycles from many sides and in many poses."""
