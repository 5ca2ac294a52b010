"""Which release this is. The package takes its version from here."""

VERSION = "0.3.0"
