"""Routes: the files that they come from, their fences, and how a flock flies along them."""
