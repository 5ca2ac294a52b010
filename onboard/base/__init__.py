"""What every other folder may use: geometry, arrays and the settings' base class."""
