"""Data in, a Matplotlib figure out. `__init__.pyi` lists the plots; each loads on first use."""

import lazy_loader as _lazy_loader

__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
