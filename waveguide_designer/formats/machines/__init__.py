"""Programs for writing stages."""
