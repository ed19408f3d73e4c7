"""What a run is made from: the scenario file, and the feeder and meter data that it names."""
