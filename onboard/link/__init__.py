"""The swarm link: MAVLink framing, signing, messages and transports."""
