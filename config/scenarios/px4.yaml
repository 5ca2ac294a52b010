# Small enough to fly on real PX4 with two cores: crowdvet sim px4 --autopilot px4
drones: 6
duration_s: 60
target: {path: line, speed_mps: 2}
# Firmer and wider than the defaults. SIH's velocity estimate wanders by up to 0.8 m/s, and a
# drone strays by that over k_ref.
flock: {k_ref: 1, k_avoid: 8, max_push_mps: 3, separation_m: 3}
radio: {signed: true}
attack: {start_s: 10, spawners: 1, ghosts_each: 8, strategy: herd}
