"""From a schedule or an array to the paths that realise it."""
