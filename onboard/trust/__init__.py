"""Who to trust: evidence, FindSpoofedRobots and the paper's bounds."""
