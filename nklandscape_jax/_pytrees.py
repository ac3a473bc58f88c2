"""Our classes as pytrees, and as parts of a function that `jax.export` stores.

A stored function knows each class by a name that ends in 1, the version of its first layout. JAX
allows a class only one name, so a later layout states its version in the node's own data. Layout 2
adds optional fields, and a node that has none of those is still stored as layout 1.
"""

import json
from collections.abc import Hashable, Iterable
from typing import TypeVar

import jax
import jax.export
from jaxtyping import Array

T = TypeVar("T")
NamedTupleClass = TypeVar("NamedTupleClass", bound=type[tuple])
Structure = tuple[tuple[int, ...], tuple[str, ...]]  # the static values, and the optional names


def assemble(cls: type[T], **fields: object) -> T:
    """Make an instance with these fields, without the checks of its constructor."""
    instance = object.__new__(cls)
    vars(instance).update(fields)
    return instance


def register(
    cls: type[T], data: tuple[str, ...], static: tuple[str, ...], optional: tuple[str, ...] = ()
) -> None:
    """Make a class a pytree.

    JAX rebuilds pytrees around batches and placeholders, which a constructor's checks would
    refuse. So unlike `jax.tree_util.register_dataclass`, this rebuilds with `assemble`.

    Args:
        cls: The class.
        data: The fields that are always children.
        static: The fields that are integers, and part of the structure.
        optional: Fields that are children only in an instance that has its own value for them.
    """

    def flatten(node: T) -> tuple[list[tuple[Hashable, Array]], Structure]:
        present = tuple([name for name in optional if name in vars(node)])
        leaves = [(jax.tree_util.GetAttrKey(name), getattr(node, name)) for name in data + present]
        return leaves, (tuple(getattr(node, name) for name in static), present)

    def unflatten(structure: Structure, leaves: Iterable[Array]) -> T:
        sizes, present = structure
        return assemble(cls, **dict(zip(data + present + static, (*leaves, *sizes), strict=True)))

    jax.tree_util.register_pytree_with_keys(cls, flatten, unflatten)
    jax.export.register_pytree_node_serialization(
        cls, serialized_name=_stored_name(cls), serialize_auxdata=_stored, deserialize_auxdata=_read
    )


def _stored(structure: Structure) -> bytes:
    sizes, present = structure
    record = {"layout": 2, "static": sizes, "optional": present} if present else sizes
    return json.dumps(record).encode()


def _read(text: bytes) -> Structure:
    record = json.loads(text)
    if isinstance(record, list):  # layout 1
        return tuple(record), ()
    if record["layout"] != 2:
        raise ValueError("This function was stored by a later release. Upgrade nklandscape-jax.")
    return tuple(record["static"]), tuple(record["optional"])


def exportable(cls: NamedTupleClass) -> NamedTupleClass:
    """Let a named tuple be an argument or a result of a function that is stored."""
    jax.export.register_namedtuple_serialization(cls, serialized_name=_stored_name(cls))
    return cls


def _stored_name(cls: type) -> str:
    return f"nklandscape_jax.{cls.__name__}/1"
