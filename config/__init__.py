"""Bundled files, installed as the `crowdvet_config` package."""
