"""The page's server, and who may use it."""
