"""Radio measurements, and the scorers that turn them into the observation X.

`Recording` and `open_sources`, which do I/O, are in `recording` and `live`.
"""

from onboard.sensing.measurement import Measurement
from onboard.sensing.observer import Observer
from onboard.sensing.scorers.plugin import Scorer
from onboard.settings.sensing import SensingSettings

__all__ = ["Measurement", "Observer", "Scorer", "SensingSettings"]
