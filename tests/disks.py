"""A disk that fills up, and a program that is killed while it writes."""

import contextlib
import errno
import os
from itertools import count
from pathlib import Path
from unittest import mock


@contextlib.contextmanager
def disk_full_after(files):
    written = count()

    def fsync(_):
        if next(written) >= files:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with mock.patch("os.fsync", fsync):
        yield


class _Killed(BaseException):
    pass


def killed_after(steps, program):
    """Runs `program` for so many renames, and lets it tidy nothing. Says whether it was killed."""
    left = steps

    def mortal(action, cost):
        def step(*arguments, **options):
            nonlocal left
            left -= cost
            if left < 0:
                raise _Killed
            return action(*arguments, **options)

        return step

    costs = {"rename": 1, "replace": 1, "unlink": 0, "rmdir": 0}
    patched = {name: mortal(getattr(Path, name), cost) for name, cost in costs.items()}
    with mock.patch.multiple(Path, **patched), contextlib.suppress(_Killed):
        program()
    return left < 0
