"""Long work that the panels hand to the backend: converting, comparing and rendering."""
