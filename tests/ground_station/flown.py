"""A simulated flight that leaves the drones' own logs too, each on a clock of its own."""

import gzip
from contextlib import ExitStack, closing
from unittest import mock

from onboard.agent import Agent
from onboard.host.flight_log import Header, header_line, round_line
from sitl.runs.simulation import Simulation


def fly_with_logs(scenario, folder, seed=0, watch=lambda simulation: None):
    """Writes `swarm.tlog`, `truth.csv` and `drones/ID.jsonl.gz`. Returns the summary.

    Drone k's steady clock is 1000 k seconds ahead and 0.02 k per cent fast. Its date is k s ahead.
    """
    (folder / "drones").mkdir(parents=True, exist_ok=True)
    files, step = {}, Agent.step

    def logged_step(agent, inputs):
        outputs, drone = step(agent, inputs), agent.settings.system_id
        if drone not in files:
            file = gzip.open(folder / f"drones/{drone}.jsonl.gz", "wb", compresslevel=1)  # noqa: SIM115
            files[drone] = opened.enter_context(file)
            file.write(header_line(Header(agent.settings, 0.0)))

        def own_s(time_s):
            return 1000 * drone + time_s * (1 + 2e-4 * drone)

        was = inputs.vehicle
        vehicle = was._replace(fix_s=own_s(was.fix_s), heartbeat_s=own_s(was.heartbeat_s))
        times = {"time_s": own_s(inputs.time_s), "unix_s": inputs.unix_s + drone}
        files[drone].write(round_line(inputs._replace(vehicle=vehicle, **times), outputs))
        return outputs

    with ExitStack() as opened, mock.patch.object(Agent, "step", logged_step):
        simulation = opened.enter_context(closing(Simulation(scenario, seed, out=folder)))
        while not simulation.finished:
            simulation.step()
            watch(simulation)
        return simulation.summary()
