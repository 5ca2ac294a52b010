"""Checks each claimed position against the ranges that the whole fleet measured.

`smoothing` turns this drone's samples into ranges to share, `misfit` tests the claims against
everyone's, and `multilateration` finds where a drone really is. `check` runs these.
"""
