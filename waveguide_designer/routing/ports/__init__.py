"""Fans that lead chosen sites to a fibre array on each facet."""
