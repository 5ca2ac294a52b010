# A closed fleet, so there are no ghosts. Two of its seven drones lie about where they are, and try
# to press two honest ones together. Also try attack.strategy drag, lure and drift.
drones: 7
duration_s: 20
target: {path: line, speed_mps: 2, source: system}
observations: {model: rssi}
radio: {loss: 0.1, signed: true, keys: closed}
wind: {speed_mps: 5, gust_mps: 2}
vehicle: {gnss_drift_m: 0.5}
attack: {start_s: 2, spawners: 0, hidden: 2, strategy: squeeze}
