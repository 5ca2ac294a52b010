"""One drone of an earlier release, run from that release's source: a round for each JSON line."""

import json
import sys

from onboard.agent import Agent, Inputs, Keys
from onboard.link.telemetry import Fix, Heartbeat
from onboard.sensing.measurement import Measurement
from onboard.settings import VehicleSettings

release, settings = sys.argv[1], json.loads(sys.argv[2])
fleet_key, operator_key, private, signature = map(bytes.fromhex, sys.argv[3:])
if release == "0.1":
    from onboard.vehicle import VehicleState

    keys = Keys(fleet_key, operator_key)
else:
    from onboard.flight.vehicle import VehicleState
    from onboard.link.identity.enrolment import Enrolment, OwnKey

    keys = Keys(fleet_key, operator_key, OwnKey(private, Enrolment(1, signature)))

agent = Agent(VehicleSettings.model_validate(settings), keys)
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
