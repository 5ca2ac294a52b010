"""A whole scenario in virtual time, and the files that it leaves."""
