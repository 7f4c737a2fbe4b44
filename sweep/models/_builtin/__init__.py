"""One module per built-in model, holding a function of the same name.

`sweep list` imports them all, so they import their kernels, and anything else heavier than NumPy, inside the function.
"""

import pkgutil


def names() -> list[str]:
    return [module.name for module in pkgutil.iter_modules(__path__) if not module.name.startswith("_")]
