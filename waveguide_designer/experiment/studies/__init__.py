"""Studies of a design: its yield under errors, and the search for its best chip."""
