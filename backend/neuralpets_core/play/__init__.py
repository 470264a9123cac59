"""Pets under live control."""
