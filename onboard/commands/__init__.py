"""The subcommands that run on the drone."""
