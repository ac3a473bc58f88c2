"""How a class is marked as part of the public interface."""

from typing import TypeVar

Class = TypeVar("Class", bound=type)


def public(cls: Class) -> Class:
    """Give the package as the class's module, so that no repr or pickle shows a private path."""
    cls.__module__ = "nklandscape_jax"
    return cls
