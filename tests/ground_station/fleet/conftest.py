import venv

import pytest
import yaml


@pytest.fixture
def fresh_root():
    """A drone's root folder, with a pip that only writes down its orders."""

    def make(root):
        program = root / "opt/crowdvet"
        venv.create(program, symlinks=True)
        (packages,) = program.glob("lib/python3*/site-packages")
        (packages / "dependencies.pth").write_text(yaml.__path__[0].removesuffix("/yaml"))
        (program / "bin/pip").write_text(
            '#!/bin/sh\nfor last; do :; done\necho "$last" >>"$0.log"\n'
        )
        (program / "bin/pip").chmod(0o755)
        return root

    return make
