"""Encounters for the guard alone, with no radio, keys or scorer in the loop."""
