"""Fixed patterns that test a glass or a stage."""
