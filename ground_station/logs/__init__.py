"""Writing, reading, replaying and reporting on telemetry logs."""
