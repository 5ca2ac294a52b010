"""`python -m onboard` is `crowdvet`, for scripts that were written against release 0.1."""

import runpy

if __name__ == "__main__":
    runpy.run_module("crowdvet", run_name="__main__")
