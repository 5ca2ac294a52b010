"""Where the flock is going: commands, routes and the state machine."""
