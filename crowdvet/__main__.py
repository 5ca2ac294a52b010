"""`python -m crowdvet` is `crowdvet`."""

from crowdvet.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
