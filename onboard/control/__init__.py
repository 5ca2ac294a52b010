"""From the goal and the other aircraft to a velocity: bounded wishes, and then the guard."""
