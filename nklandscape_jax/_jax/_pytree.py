"""Pytree registration for classes whose constructors check their arguments."""

from collections.abc import Hashable, Iterable
from typing import TypeVar

import jax

T = TypeVar("T")


def assemble(cls: type[T], **fields: object) -> T:
    """An instance with these fields, unchecked."""
    instance = object.__new__(cls)
    vars(instance).update(fields)
    return instance


def register(cls: type[T], data: tuple[str, ...], static: tuple[str, ...]) -> None:
    """JAX rebuilds pytrees around batches and placeholders, so rebuilding skips the constructor."""

    def flatten(
        node: T,
    ) -> tuple[list[tuple[Hashable, jax.Array]], tuple[int, ...]]:
        leaves = [(jax.tree_util.GetAttrKey(name), getattr(node, name)) for name in data]
        return leaves, tuple(getattr(node, name) for name in static)

    def unflatten(sizes: tuple[int, ...], leaves: Iterable[jax.Array]) -> T:
        return assemble(cls, **dict(zip(data + static, (*leaves, *sizes), strict=True)))

    jax.tree_util.register_pytree_with_keys(cls, flatten, unflatten)
