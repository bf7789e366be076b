"""Run as a program: has gmsh read or mesh a file, and pickles the points and the blocks of elements.

It has a process of its own, because a script may exit or crash, and gmsh may bring its own MPI. It
imports nothing of this package, for that would start MPI.
"""

import os
import pickle
import signal
import sys
import threading
from pathlib import Path
from typing import Any

import numpy as np

SHAPES = {"Point": "vertex", "Quadrilateral": "quad", "Tetrahedron": "tetra", "Prism": "wedge"}
KINDS = ("point", "curve", "surface", "volume")


def _left_out(gmsh: Any, dim: int) -> set[tuple[int, int]]:
    """As in gmsh's own output: the entities outside all groups, unless none is in a group."""
    model = gmsh.model
    if gmsh.option.getNumber("Mesh.SaveAll") or not model.getPhysicalGroups(dim):
        return set()
    return {entity for entity in model.getEntities(dim) if not len(model.getPhysicalGroupsForEntity(*entity))}


def _complete(gmsh: Any, dim: int) -> None:
    """Mesh the model, unless its script has."""
    model, wanted = gmsh.model, sorted(set(gmsh.model.getEntities(dim)) - _left_out(gmsh, dim))

    def empty() -> list[int]:
        return [entity for _, entity in wanted if not len(model.mesh.getElementTypes(dim, entity))]

    if model.getNumberOfPartitions() or not empty():  # partitions take the elements from their entities
        return
    gmsh.logger.start()
    model.mesh.generate(dim)
    # Where gmsh gives up it may only warn, which would leave a hole. A compound's members may well be empty.
    if any("No elements in" in line for line in gmsh.logger.get()):
        for entity in empty()[:1]:
            sys.exit(
                f"gmsh could not mesh {KINDS[dim]} {entity}; check that its outline doesn't cross itself"
            )


class _FileName(str):
    """gmsh encodes a path as UTF-8, which fails for one that the locale couldn't decode."""

    def encode(self, *_: Any, **__: Any) -> bytes:
        return os.fsencode(str(self))


def _name(model: Any, dim: int, number: int) -> str:
    try:
        return model.getPhysicalName(dim, number)
    except UnicodeDecodeError as error:
        return error.object.decode("cp1252", "replace")


def _mesh(gmsh: Any, entities: list[tuple[int, int]]) -> tuple[Any, tuple[Any, list]]:
    """The numbers of the nodes, and the points with the blocks of these entities."""
    model = gmsh.model
    tags, points, _ = model.mesh.getNodes()
    points = points * gmsh.option.getNumber("Mesh.ScalingFactor")  # which gmsh applies only as it saves
    place = np.zeros(int(tags.max(initial=0)) + 1, dtype=np.int64)
    place[tags] = np.arange(len(tags))
    blocks = []
    for dim, entity in entities:
        # A member that was listed with a minus sign has the negative of the group's number.
        numbers = {abs(int(tag)) for tag in model.getPhysicalGroupsForEntity(dim, entity)}
        groups = [_name(model, dim, number) or str(number) for number in numbers]
        for kind, _, nodes in zip(*model.mesh.getElements(dim, entity), strict=True):
            name, _, _, count, *_ = model.mesh.getElementProperties(kind)
            shape, rows = name.split()[0], place[nodes].reshape(-1, count)
            marks = {group: np.ones(len(rows), bool) for group in groups}
            blocks.append((SHAPES.get(shape, shape.lower()), rows, marks))
    return tags, (points.reshape(-1, 3), blocks)


def main(source: str, target: str) -> None:
    try:
        import gmsh
    except (ImportError, OSError) as error:
        sys.exit(
            f"gmsh can't be loaded ({error}). Run: pip install gmsh, and on Debian: sudo apt-get install "
            "libglu1-mesa libgl1 libxcursor1 libxft2 libxinerama1 libgomp1"
        )
    gmsh.initialize(readConfigFiles=False)
    gmsh.option.setNumber("General.Terminal", 0)
    model, script = gmsh.model, not source.endswith(".msh")
    try:
        gmsh.open(_FileName(source))
        top = model.getDimension()
        if script and top > 0:
            _complete(gmsh, top)
    except Exception as error:
        sys.exit(f"gmsh says: {error}")
    left_out = _left_out(gmsh, top) if script else set()
    tags, mesh = _mesh(gmsh, [entity for entity in model.getEntities() if entity not in left_out])
    Path(target).write_bytes(pickle.dumps((tags, mesh)))
    if script and top > 1:
        # Nodes of second order lie on the true boundary. Should gmsh fail to place them, the mesh stands.
        gmsh.option.setNumber("Mesh.SecondOrderLinear", 0)
        model.mesh.setOrder(2)
        curved = _mesh(gmsh, model.getEntities(top - 1))[1]
        Path(target).write_bytes(pickle.dumps((tags, mesh, curved)))


def _end_with_the_caller() -> None:
    """Signals to the caller's process group don't reach ours, but its end closes our standard input."""
    pipe = os.dup(0)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)  # for the programs that a script starts

    def watch() -> None:
        os.read(pipe, 1)
        os.killpg(os.getpid(), signal.SIGKILL)

    threading.Thread(target=watch, daemon=True).start()


if __name__ == "__main__":
    _end_with_the_caller()
    main(*sys.argv[1:])
