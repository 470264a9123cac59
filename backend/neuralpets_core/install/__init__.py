"""Choosing and installing the backend's packages. It runs before any is installed: no numpy here.

`scripts/environment.py` imports `cards`, `plan`, `pip_options` and `pythons`, so these load on Python 3.8.
"""
