"""Uniqueness from the RSSI that the whole fleet measured.

The model: the level of a packet at a receiver, in dB, is

    power that the sender chose + gain of the path from its radio + that link's noise

The power is the same at every receiver, so it cancels between receivers. What is left is the
radio's *pattern*. Two identities on one radio have one pattern, whatever their powers.

`logbook` lines up the receivers' measurements packet by packet, and `patterns` removes the power
and measures each link's noise. `comparison` gives each witness's log-likelihood ratio of one radio
to two, and `sequential` adds those up until they pass a threshold. `panel` and `credit` choose the
witnesses, and `scorer` runs it all.
"""
