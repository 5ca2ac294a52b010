"""crowdvet's own records on the swarm link, with a module for each kind."""
