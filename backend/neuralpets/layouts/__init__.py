"""Other programs' dataset layouts. docs/dataset.md describes them."""
