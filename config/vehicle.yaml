# One drone's settings. Copy this file, and change the lines marked CHANGE.
# Put fleet.key and operator.pub from `crowdvet keygen DIR` beside it.
# Try it with: crowdvet check vehicle.yaml
# Every key is listed in docs/reference/configuration.md. Key files are relative to this file.
version: 1
system_id: 1                      # CHANGE: PX4's MAV_SYS_ID, different on every drone

# The same on every drone. The fence is centred here, and heights are measured from here.
origin:                           # CHANGE: `crowdvet check` prints where the drone is
  latitude_deg: 47.397742
  longitude_deg: 8.545594
  altitude_m: 488                 # the ground, above mean sea level

autopilot:
  url: serial:///dev/ttyAMA0:921600   # CHANGE; PX4 SITL is udpin://127.0.0.1:14540
  pilot: true                     # somebody is holding a transmitter
  # params_file: px4.params       # `crowdvet check --set-params` sets them

link:
  # CHANGE to this drone's address on the mesh, and those of the others and the ground station.
  # Wi-Fi retries unicast packets; broadcast ones it sends once.
  listen: 127.0.0.1:14601
  peers: [127.0.0.1:14600, 127.0.0.1:14602, 127.0.0.1:14603]
  # With the crowdvet-radio service (docs/guides/hardware.md), instead of the two lines above:
  # listen: 10.77.0.1:14600
  # broadcast: 10.77.0.255
  # capacity_bps: 12000000
  # Or a telemetry radio:
  # serial: /dev/ttyUSB0
  # baud: 57600
  # profile: low_rate
  key_file: fleet.key             # from `crowdvet keygen`
  expect_neighbours: true         # it will not flock while it hears nobody; false to fly alone
  # roster: [1, 2, 3]             # ignore every other id

sensing:
  sources: ["monitor://mon0"]     # CHANGE: see the hardware guide. Without one the drone is blind.

mission:
  start: pilot                    # flocking begins when the pilot selects offboard mode
  takeoff: false
  operator_key_file: operator.pub
  on_stop: hold

# Hover over the origin until the operator sets a target. To follow a vehicle or a phone,
# give its system_id instead.
target:
  path: hover

flock:
  height_m: 20
  # These settle drones 8 m apart, which suits plain GNSS. With RTK, k_avoid 3, max_push_mps 1.5
  # and separation_m 2.5 give 3.3 m. `crowdvet check` compares them with the receiver's accuracy.
  k_ref: 0.6
  k_avoid: 18
  k_match: 0.2
  max_push_mps: 3.6
  separation_m: 6

limits: {speed_mps: 3, climb_mps: 1.5}

# Keep this inside PX4's own geofence, which then acts only if crowdvet fails. Leave 10 m of
# height below the flock and 13 m above it: drones use that room when a radio fails.
fence: {radius_m: 80, floor_m: 5, ceiling_m: 40}

failsafe:
  low_battery_percent: 25         # above PX4's BAT_LOW_THR
  low_battery: return

storage:
  folder: /var/lib/crowdvet
