"""Writes files so that a full disk, a kill or a power cut never leaves part of one."""

import contextlib
import os
import shutil
from collections.abc import Iterator, Mapping
from pathlib import Path

Content = bytes | Path
"""A file's bytes, or a file to copy."""

_MODES = {".key": 0o600, ".sh": 0o755}


def write_whole(files: Mapping[Path, Content], mode: int | None = None) -> None:
    """Each file replaces the one of its name. Raises `OSError`."""
    with drafted(files, mode):
        pass


@contextlib.contextmanager
def drafted(files: Mapping[Path, Content], mode: int | None = None) -> Iterator[None]:
    """All of `files` are on the disk before the body runs, and take their names after it.

    So a full disk changes none of them. Without `mode`, a `.key` is readable by its owner alone.
    """
    drafts = {path: path.with_name(f".{path.name}.new") for path in files}
    try:
        for path, content in files.items():
            try:
                _create(drafts[path], content, mode or _MODES.get(path.suffix, 0o644))
            except OSError as error:
                named = error.filename not in (None, drafts[path], str(drafts[path]))
                raise error if named else OSError(error.errno, error.strerror, path) from None
        yield
        for path, draft in drafts.items():
            draft.replace(path)
    finally:
        for draft in drafts.values():
            with contextlib.suppress(OSError):
                draft.unlink()
    for folder in {path.parent for path in files}:
        sync_folder(folder)


def sync_folder(folder: Path) -> None:
    """Makes the folder's names survive a power cut, on the file systems that allow it."""
    with contextlib.suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def _create(path: Path, content: Content, mode: int) -> None:
    path.unlink(missing_ok=True)
    with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "wb") as file:
        if isinstance(content, bytes):
            file.write(content)
        else:
            with content.open("rb") as source:
                shutil.copyfileobj(source, file)
        file.flush()
        os.fsync(file)
