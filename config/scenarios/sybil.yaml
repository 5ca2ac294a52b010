# Three of thirteen drones are hacked after 10 s, and herd the rest with fifteen ghosts.
drones: 13
duration_s: 60
target: {path: line, speed_mps: 2}
observations: {model: bernoulli, epsilon: 0.333}
radio: {loss: 0.0, delay_s: 0.0, range_m: 500}
attack:
  start_s: 10
  spawners: 3
  ghosts_each: 5
  hidden: 0
  strategy: herd
  lies: invert
