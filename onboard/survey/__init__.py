"""The work on a route: who flies which lane, the camera, and the nose."""
