# An ordinary bad day, and an attacker who has read the code. The drones measure RSSI, lose packets,
# and fly in wind on drifting GNSS. After 10 s, three of thirteen are hacked. They hold the fleet's
# key, run fifteen ghosts whose power wanders, and forge and echo the honest drones' frames,
# and the target's.
drones: 13
duration_s: 60
target: {path: line, speed_mps: 2, source: system}
observations: {model: rssi}
radio: {loss: 0.1, signed: true}
wind: {speed_mps: 5, gust_mps: 2}
vehicle: {gnss_drift_m: 0.5}
attack:
  start_s: 10
  ghosts_each: 5    # a quarter of the drones are spawners, up to three, so `drones` may be cut
  strategy: herd
  lies: invert
  power: {kind: wander, db: 4, over_s: 1}
  forge: [positions, reports, target, echo]
