"""The optional packages."""

import importlib
from types import ModuleType


def needed(module: str) -> ModuleType:
    """Imports it, or says which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as cause:
        extra = module.partition(".")[0]
        raise ImportError(f"this needs {extra}: install it, or Tieline's extra `{extra}`") from cause
