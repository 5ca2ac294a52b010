import json
import re
import socket

from onboard.link.records.readiness import Readiness, Start
from tests.waiting import eventually


def test_vet_publishes_its_rounds_and_asks_nothing_of_a_vehicle_that_fly_would_launch(bench):
    standin = bench.vehicle.standin
    bench.start("--port", "0", job="vet", storage={"folder": "logs"})
    port = re.search(r"127\.0\.0\.1:(\d+)", bench.until_logged("publishing").log)[1]
    eventually(lambda: bench.readiness() == Readiness(Start.NOTHING, ()), "every check passed")
    with socket.create_connection(("127.0.0.1", int(port))) as feed, feed.makefile() as lines:
        rounds = [json.loads(next(lines)) for _ in range(20)]
    assert all(each["own"] for each in rounds)

    bench.process.terminate()
    assert bench.process.wait(30) == 0
    assert "SET_POSITION_TARGET_LOCAL_NED" not in standin.received
    assert standin.commands == {"MAV_CMD_SET_MESSAGE_INTERVAL", "MAV_CMD_REQUEST_MESSAGE"}
