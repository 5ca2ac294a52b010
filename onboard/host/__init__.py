"""All that touches the machine: the loop, the autopilot, sockets, files and the clock."""
