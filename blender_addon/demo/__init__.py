"""The demo animal, a fox built from nothing: sculpted, rigged, animated, groomed and lit."""
