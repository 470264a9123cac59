"""Pets in the viewport: finding them, requesting their frames from the backend, and drawing the frames."""
