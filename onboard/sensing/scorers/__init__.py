"""From measurements to the observation X."""
