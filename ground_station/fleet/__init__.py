"""From one fleet file to a folder for each drone, and one for the station."""
