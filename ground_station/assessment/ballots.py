"""Every identity's newest opinion of every other, as matrices indexed by system id."""

from collections.abc import Mapping

import numpy as np

from ground_station.assessment.identity import Identity
from ground_station.ids import mask_of
from onboard.base.schema import SYSTEM_IDS
from onboard.graph.connectivity import Mask

# One unlucky observation during probation makes a level of −1.
_ACCUSING_LEVEL = -2


class Ballots:
    """Row `i`, column `j` is what `i` says about `j`."""

    def __init__(self, time_s: float, identities: Mapping[int, Identity]) -> None:
        shape = (SYSTEM_IDS, SYSTEM_IDS)
        self.cast: Mask = np.zeros(SYSTEM_IDS, np.bool_)
        """Who has a current ballot. While two transmitters share an id, neither has."""
        self.void: Mask = np.zeros(SYSTEM_IDS, np.bool_)
        """Who would have one, but for that."""
        self.heard: Mask = np.zeros(shape, np.bool_)
        self.trusts: Mask = np.zeros(shape, np.bool_)
        self.levels = np.zeros(shape, np.int8)
        for sender, identity in identities.items():
            report = identity.current_report(time_s)
            if report and identity.is_contested(time_s):
                self.void[sender] = True
            elif report:
                self.cast[sender] = True
                self.heard[sender] = mask_of(report.heard)
                self.trusts[sender] = mask_of(report.trusted)
                report.write_levels(self.levels[sender])
        np.fill_diagonal(self.heard, False)
        self.trusts &= self.heard
        self.withholds: Mask = self.heard & ~self.trusts
        self.accuses: Mask = self.withholds & (self.levels <= _ACCUSING_LEVEL)
        """Withheld on bad evidence. The rest of `withholds` is probation."""
