"""Passes a phone's, a GNSS receiver's or a vehicle's position on to the fleet, with proof."""
