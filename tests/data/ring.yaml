# Under attack and 30% loss, thirteen drones are sent a route of 100 waypoints that climbs round a
# no-fly circle. A no-fly block then closes the short way home.
drones: 13
duration_s: 190
radio: {loss: 0.3}
target: {path: hover}
attack: {start_s: 3}
commands:
  - {at_s: 5, verb: route, plan: ring.plan}
  - {at_s: 104, verb: home}
