"""From a camera frame of the output facet to site powers, and on to a comparison."""
