"""Scripts that go beside a table of motion, and run on the lab's PC without this package."""
