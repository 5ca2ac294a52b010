"""What hacked drones put on the air."""
