"""Keys and proofs, which show who really sent a datagram."""
