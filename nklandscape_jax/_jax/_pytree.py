"""Pytree registration for classes whose constructors check their arguments."""

from collections.abc import Iterable
from typing import Any

import jax


def assemble(cls: type, **fields: Any) -> Any:
    """An instance with these fields, unchecked."""
    instance = object.__new__(cls)
    vars(instance).update(fields)
    return instance


def register(cls: type, data: tuple[str, ...], static: tuple[str, ...]) -> None:
    """JAX rebuilds pytrees around batches and placeholders, so rebuilding skips the constructor."""

    def flatten(node: Any) -> tuple[list[Any], tuple[Any, ...]]:
        leaves = [(jax.tree_util.GetAttrKey(name), getattr(node, name)) for name in data]
        return leaves, tuple(getattr(node, name) for name in static)

    def unflatten(sizes: tuple[Any, ...], leaves: Iterable[Any]) -> Any:
        return assemble(cls, **dict(zip(data + static, (*leaves, *sizes), strict=True)))

    jax.tree_util.register_pytree_with_keys(cls, flatten, unflatten)
