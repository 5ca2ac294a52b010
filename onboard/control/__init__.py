"""From the goal and the other aircraft to a velocity: the flocking law, and separation."""
