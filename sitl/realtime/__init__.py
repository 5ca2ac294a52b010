"""Scenarios flown by real `crowdvet fly` processes, on PX4 SITL or stand-ins."""
