"""From a schedule or an array to the paths that perform it.

Start with `pipeline` for a protocol, and with `continuous` for an array. `route` says what all
routes have in common, `ports` leads either kind to fibres, and `patterns` draws test structures.
"""
