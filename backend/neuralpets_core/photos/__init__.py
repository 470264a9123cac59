"""Placing landmarks on photos."""
