"""Design photonic Floquet lattices: protocol, schedule, layout, files and prediction."""

import lazy_loader

# The public names are listed in __init__.pyi. They load on first use, to keep start-up short.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
