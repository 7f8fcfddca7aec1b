"""The public names of `paper.construction`."""

from .paper.construction import (
    coupling_patterns as coupling_patterns,
    operator_classes as operator_classes,
    two_site_operator_classes as two_site_operator_classes,
)
