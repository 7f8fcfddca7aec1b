"""Small changes to solved steps: for the depth of each row, values by site and pair, and loss."""
