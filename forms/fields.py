"""Which column of a state holds which field, and the fields by name."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

from apfc_fem.codegen.arithmetic import Complex


class FieldLayout:
    """The real fields in their order, in blocks. Those that evolve come first, and end where ``rho`` starts.

    The blocks are ``eta``, ``scalars``, ``rho``, ``mu`` and ``velocity``. Unless they are ``real``, the
    columns of ``eta`` and ``rho`` are the real and the imaginary part of each amplitude in turn.
    """

    def __init__(self, real: bool = False, **blocks: Sequence[str]) -> None:
        self.real, self.names, self._blocks = real, tuple[str, ...](), dict[str, slice]()
        for block, names in blocks.items():
            self._blocks[block] = slice(len(self.names), len(self.names) + len(names))
            self.names += tuple(names)

    def __getitem__(self, block: str) -> slice:
        return self._blocks.get(block, slice(0, 0))


class Jet(Complex):
    """A field at a point, with its derivatives. A real one has no imaginary part.

    Each part is its value, then the list of its first derivatives, and then that of the second ones.
    """

    def __init__(self, *parts: Sequence[Any]) -> None:
        super().__init__(*(part[0] for part in parts))
        self._parts = parts

    def dx(self, axis: int) -> "Jet":
        return Jet(*([each[axis] for each in part[1:]] for part in self._parts))

    @property
    def axes(self) -> range:
        return range(len(self._parts[0][1]))


def grad(field: Any) -> Any:
    """Of a field, or of each component of a vector."""
    return [field.dx(axis) for axis in field.axes] if isinstance(field, Jet) else [*map(grad, field)]


def div(vector: Sequence[Jet]) -> Complex:
    return sum((each.dx(axis) for axis, each in enumerate(vector)), Complex(0.0))


class Fields:
    """All fields at a point: ``value[column]``, ``grad[column][axis]`` and ``hess[column][axis][axis]``.

    The entries may be UFL expressions, arrays or traced values. Each block is a list of jets.
    """

    def __init__(
        self, layout: FieldLayout, value: Sequence[Any], grad: Sequence[Any] = (), hess: Sequence[Any] = ()
    ) -> None:
        self.layout, self.value, self.grad, self.hess = layout, value, grad, hess

    def _jets(self, block: str, parts: int = 1) -> list[Jet]:
        orders = [each for each in (self.value, self.grad, self.hess) if len(each)]
        columns = range(len(self.value))[self.layout[block]]
        firsts = columns[::parts]
        return [Jet(*([it[i] for it in orders] for i in range(first, first + parts))) for first in firsts]

    @cached_property
    def eta(self) -> list[Jet]:
        return self._jets("eta", 1 if self.layout.real else 2)

    @cached_property
    def rho(self) -> list[Jet]:
        return self._jets("rho", 1 if self.layout.real else 2)

    @cached_property
    def scalars(self) -> list[Jet]:
        return self._jets("scalars")

    @cached_property
    def mu(self) -> list[Jet]:
        """δF/δc of each scalar c."""
        return self._jets("mu")

    @cached_property
    def velocity(self) -> list[Jet]:
        return self._jets("velocity")
