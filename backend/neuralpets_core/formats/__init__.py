"""The files that Neural Pets stores and reads."""
