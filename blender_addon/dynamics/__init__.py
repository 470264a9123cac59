"""Capturing hair in motion, for a pet to learn its dynamics from."""
