"""Checking the kernels on the user's own device, for `doctor --report` and for the tests."""
