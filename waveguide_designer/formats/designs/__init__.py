"""Design and process files."""
