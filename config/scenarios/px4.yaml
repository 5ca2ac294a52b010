# Small enough to fly on real PX4 with two cores: crowdvet sim px4 --autopilot px4
drones: 6
duration_s: 60
target: {path: line, speed_mps: 2}
# The default spacing, held more firmly. SIH's velocity estimate wanders by up to 0.8 m/s, and a
# drone strays by that over k_ref.
flock: {k_ref: 1, k_avoid: 5, max_push_mps: 2.5}
radio: {signed: true}
attack: {start_s: 10, spawners: 1, ghosts_each: 8, strategy: herd}
