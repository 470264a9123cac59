"""Long jobs that the panels run in the backend: converting, comparing and rendering."""
