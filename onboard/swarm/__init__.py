"""What the agent hears from other drones, makes of them, and tells them."""
