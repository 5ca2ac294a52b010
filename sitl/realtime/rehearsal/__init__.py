"""`crowdvet fleet rehearse`: the files of a built fleet, flown on this computer."""
