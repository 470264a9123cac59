"""Skeletal motion from tracks in several cameras (Artemis, section 4.1)."""
