"""A station on a real link: its settings, its sockets, its log and what it forwards."""
