"""Other programs' dataset layouts. docs/reference/dataset-format.md describes them."""
