"""The landmark files of other tools. Readers raise ValueError, KeyError or TypeError for a damaged file."""
