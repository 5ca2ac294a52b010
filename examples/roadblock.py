"""An attacker that keeps a row of ghosts ahead of the target, each with a power of its own."""

import math

import crowdvet

GHOSTS_EACH = 6
FIRST_ID = 100


class Roadblock(crowdvet.Attacker):
    def act(self, air: crowdvet.Air) -> None:
        north_m, east_m, down_m = air.position_ned_m(254)
        velocity = air.velocity_ned_mps(254)
        count = GHOSTS_EACH * len(air.hacked)
        for k in range(count):
            air.ghost(
                radio=air.hacked[k % len(air.hacked)],
                id=FIRST_ID + k,
                position_ned_m=(north_m + 4, east_m + 2 * (k - count / 2), down_m),
                velocity_ned_mps=velocity,
                # Ghosts on one radio would otherwise be equally loud, which gives them away.
                power_db=5 * math.sin(air.time_s * (1 + k / 5)),
            )
