"""From the frames heard to verdicts, tracking and alarms. Nothing here does I/O."""
