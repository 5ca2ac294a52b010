"""The subcommands of the ground station."""
