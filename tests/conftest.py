import gc
import os
import tempfile

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
gc.set_threshold(10_000)
# A drone without a storage folder keeps its key among the user's state.
_STATE = tempfile.TemporaryDirectory(prefix="crowdvet-state-")
os.environ["XDG_STATE_HOME"] = _STATE.name

from hypothesis import settings  # noqa: E402

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")
