"""One drone of release 0.1, run from that release's own source: a round for each line of JSON."""

import json
import sys

from onboard.agent import Agent, Inputs, Keys
from onboard.link.telemetry import Fix, Heartbeat
from onboard.sensing.measurement import Measurement
from onboard.settings import VehicleSettings

from onboard.vehicle import VehicleState  # isort: skip

settings, fleet_key = json.loads(sys.argv[1]), bytes.fromhex(sys.argv[2])
agent = Agent(VehicleSettings.model_validate(settings), Keys(fleet_key))
for line in sys.stdin:
    time_s, unix_s, heartbeat, fix, datagrams, scores = json.loads(line)
    vehicle = VehicleState(
        Heartbeat(*heartbeat), time_s, Fix(*fix[:4], tuple(fix[4])), time_s, airborne=True
    )
    measurements = [Measurement(time_s, identity, score=score) for identity, score in scores]
    out = agent.step(
        Inputs(time_s, unix_s, vehicle, list(map(bytes.fromhex, datagrams)), measurements)
    )
    answer = [out.datagram.hex(), out.setpoint_ned_mps, out.state, sorted(out.trusted)]
    print(json.dumps([*answer, agent.dropped.total()]), flush=True)
