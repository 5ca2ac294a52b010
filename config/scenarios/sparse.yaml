# Each radio reaches only the nearest few drones, so FRAM must relay rows over several hops.
drones: 24
duration_s: 60
target: {path: line, speed_mps: 2}
radio: {range_m: 9}
vehicle: {spacing_m: 5.5}
# Neighbours fade out of the law by the end of radio range, or pairs would hunt across its edge.
flock: {k_ref: 0.3, k_avoid: 12, max_push_mps: 3, reach_m: 9}
attack: {start_s: 10, spawners: 1, ghosts_each: 5, strategy: herd}
