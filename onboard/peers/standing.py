"""A peer's standing, and every way in which it can change. `docs/reference/peers.md` draws this."""

from enum import Enum, auto


class Standing(Enum):
    STRANGER = auto()
    """Not vetted. It has no vote, and no pull on the flock."""
    NEWCOMER = auto()
    """Vetted. All newcomers together have one vote and one push."""
    FOUNDER = auto()
    """Vetted, and known to be a drone of its own. It has a whole vote."""
    SUSPENDED = auto()
    """A founder that has failed vetting. It has no vote, but is still an aircraft to avoid."""
    EXPELLED = auto()


class Change(Enum):
    VETTED = auto()
    """The vetting rule trusts it."""
    DOUBTED = auto()
    """The vetting rule does not."""
    FOUNDED = auto()
    """It has shown that it is a drone of its own. `founding.py` says how."""
    LAPSED = auto()
    """It has been silent, and nothing shows that it is still the radio that was vetted."""
    EXPELLED = auto()
    ADMITTED = auto()
    """The operator has undone an expulsion."""


TRANSITIONS: dict[Standing, dict[Change, Standing]] = {
    Standing.STRANGER: {
        Change.VETTED: Standing.NEWCOMER,
        Change.EXPELLED: Standing.EXPELLED,
    },
    Standing.NEWCOMER: {
        Change.FOUNDED: Standing.FOUNDER,
        Change.DOUBTED: Standing.STRANGER,
        Change.LAPSED: Standing.STRANGER,
        Change.EXPELLED: Standing.EXPELLED,
    },
    Standing.FOUNDER: {
        Change.DOUBTED: Standing.SUSPENDED,
        Change.LAPSED: Standing.STRANGER,
        Change.EXPELLED: Standing.EXPELLED,
    },
    Standing.SUSPENDED: {
        Change.VETTED: Standing.FOUNDER,
        Change.LAPSED: Standing.STRANGER,
        Change.EXPELLED: Standing.EXPELLED,
    },
    Standing.EXPELLED: {
        Change.ADMITTED: Standing.STRANGER,
    },
}
"""A change that is not listed leaves the standing as it is."""
