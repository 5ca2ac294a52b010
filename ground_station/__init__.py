"""The operator's view of the fleet: live page, commands, logs and reports."""
