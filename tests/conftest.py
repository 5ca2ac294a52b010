import gc
import os
import tempfile

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
gc.set_threshold(10_000)
# A drone without a storage folder keeps its key among the user's state.
_STATE = tempfile.TemporaryDirectory(prefix="crowdvet-state-")
os.environ["XDG_STATE_HOME"] = _STATE.name

import pytest  # noqa: E402
from hypothesis import settings  # noqa: E402

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")

# These fly real processes on the wall clock. When a shared host stalls one of them, it rightly
# lets go of its vehicle, and the test fails through no fault of the code.
ON_THE_WALL_CLOCK = {
    "test_fleet_clock.py",
    "test_fly.py",
    "test_monitor_path.py",
    "test_service.py",
    "test_sortie.py",
    "test_vet.py",
}


def pytest_collection_modifyitems(items):
    for item in items:
        if item.path.name in ON_THE_WALL_CLOCK or item.path.parent.name == "realtime":
            item.add_marker(pytest.mark.flaky(reruns=1))
