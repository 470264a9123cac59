"""A pet in memory, and its renderer."""
