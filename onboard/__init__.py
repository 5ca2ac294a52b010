"""Everything that runs on the drone."""
