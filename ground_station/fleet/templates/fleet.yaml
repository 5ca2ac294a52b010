# One fleet. `crowdvet fleet build FILE --out DIR` makes a folder for each drone from it.
# Any section of a vehicle file may stand here, and goes to every drone.
version: 1

# The centre of the fence, and the ground from which heights are measured.
site:$site_note
  latitude_deg: $latitude_deg
  longitude_deg: $longitude_deg
  altitude_m: $altitude_m  # above mean sea level, to within a few metres

# An id is also PX4's MAV_SYS_ID, and the end of the drone's address. Add new drones at the end:
# return heights rise in this order. A drone may differ from the rest, for example:
#   - {id: 7, interface: wlan2, autopilot: {url: "serial:///dev/ttyACM0:921600"}}
#   - {id: 8, job: vet}  # it only vets, and a pilot or your own program flies it
drones:
$drones

# For `fleet deploy` and `collect`. Without it, each drone's address on the fleet's radio.
# ssh: "pi@drone-{id}.local"

# On plain `gnss` the drones fly 8 m apart, and on `rtk` 3.3 m.
positioning: $positioning

radio:
  kind: mesh  # the recommended Wi-Fi set-up; or `adhoc`, your `own` network, or `serial`
  interface: $interface  # an adapter that has mesh and monitor modes
  country: $country  # two letters; it decides the legal channels and power
  frequency_mhz: 2437
  mesh_id: $mesh_id  # your own, since any radio of the same name joins, and can slow the mesh
  network: 10.77.0.0/24

link:
  closed: true  # hear only drones that were built from this file; false admits vetted strangers
  profile: $profile  # `low_rate` sends less, for large fleets and slow radios

autopilot:
  url: $autopilot  # from each companion computer to its PX4
  pilot: true  # somebody holds a transmitter for each drone

mission:
  start: operator  # the station's commands start a flight; or `pilot`, by the offboard switch
  takeoff: true
  repeat: true  # once landed and disarmed, be ready for another sortie

flock:
  height_m: 20
  formation: $formation  # `reynolds` flocks; `abreast` shares out the lanes of a survey
  heading: $heading  # `fixed` leaves the nose as it is; `track` turns it along the way
  # controller: formation:Ring  # your own law: the class Ring in formation.py, beside this file

limits:
  speed_mps: $speed_mps  # a plan is flown at three quarters of this at most
  climb_mps: 1.5

# PX4's own geofence is set outside this one, and the return heights above it.
fence:
  radius_m: $radius_m
  floor_m: 5
  ceiling_m: $ceiling_m

failsafe:
  low_battery_percent: 25  # keep it above PX4's BAT_LOW_THR
  low_battery: return

# More PX4 parameters. Write one that is a float with a point, as in `MPC_XY_VEL_MAX: 8.0`.
px4: $px4

# Paths are relative to this file, and what they name is copied into the station's folder.
station:
  interface: $station_interface  # the laptop's Wi-Fi adapter; `iw dev` lists them
  plan: $plan  # from QGroundControl: shown on the map, and flown in a rehearsal
  tiles:  # an .mbtiles file, or an address with {z}, {x} and {y}
