"""Tables that users bring, and tables of results."""
