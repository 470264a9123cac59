"""Fitting a neural volume and its shader to a dataset."""
