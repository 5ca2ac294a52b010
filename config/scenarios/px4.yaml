# Small enough to fly on real PX4 with two cores: crowdvet sim px4 --autopilot px4
drones: 6
duration_s: 60
target: {path: line, speed_mps: 2}
radio: {signed: true}
attack: {start_s: 10, spawners: 1, ghosts_each: 8, strategy: herd}
