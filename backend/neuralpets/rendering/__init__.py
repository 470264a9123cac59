"""A pet in memory, and drawing it."""
