"""Uniqueness from the RSSI that the whole fleet measured.

The level of packet p at receiver r is the power that its sender chose, plus the gain of the path
from the sender's radio to r, plus fading. The power is the same at every receiver, so it cancels in
the differences between receivers. What is left is the radio's *pattern*. Two identities on one
radio have one pattern, whatever their powers.

`logbook` lines up the receivers' measurements packet by packet, `patterns` removes the power,
`comparison` weighs each two identities' patterns, and `steadiness` finds those that keep changing
theirs. `scorer` runs these, and `verdict` turns the result into X.
"""
