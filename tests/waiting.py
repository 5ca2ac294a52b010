import time

import pytest


def eventually(condition, what, timeout_s=90):
    """Wait for `condition`, and return its value. The limit only ends a test that has failed."""
    deadline_s = time.monotonic() + timeout_s
    while not (value := condition()):
        if time.monotonic() > deadline_s:
            pytest.fail(f"never happened: {what}")
        time.sleep(0.02)
    return value
