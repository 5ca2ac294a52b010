# The paper's flocking test: its three leading robots are hacked and spawn one ghost each.
# These gains suit ideal vehicles only. On PX4 they bring drones within 0.1 m of each other.
drones: 13
duration_s: 30
target: {path: line, speed_mps: 2}
vehicle: {model: ideal, behind_m: 5}
flock:
  k_ref: 3
  k_avoid: 1
  k_match: 0.2
  feed_forward: false
  max_push_mps: 20    # the paper does not cap a neighbour's push
  separation_m: 0.5
limits: {speed_mps: 4.5, acceleration_mps2: 1000}
attack: {start_s: 10, spawners: 3, ghosts_each: 1, pick: front, strategy: herd, standoff_m: 0.1}
