"""Radio measurements, and the scorers that turn them into the observation X."""
