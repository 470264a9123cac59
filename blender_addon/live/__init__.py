"""Pets in the viewport: which there are, asking the backend for their frames, and drawing those."""
