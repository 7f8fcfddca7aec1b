"""What a lab measures: test chips and camera frames."""
