"""Run as a program: has gmsh read or mesh a file, and pickles the points and the blocks of elements.

It has a process of its own, because a script may exit or crash, and gmsh may bring its own MPI. It
imports nothing of this package, for that would start MPI.
"""

import pickle
import sys
from pathlib import Path

import numpy as np

SHAPES = {"Point": "vertex", "Quadrilateral": "quad", "Tetrahedron": "tetra", "Prism": "wedge"}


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
    model = gmsh.model
    try:
        gmsh.open(source)
        top = model.getDimension()
        if top > 0 and not len(model.mesh.getElementTypes(top)) and source.lower().endswith(".geo"):
            model.mesh.generate(top)
    except Exception as error:
        sys.exit(f"gmsh says: {error}")
    tags, points, _ = model.mesh.getNodes()
    place = np.zeros(int(tags.max(initial=0)) + 1, dtype=np.int64)
    place[tags] = np.arange(len(tags))
    blocks = []
    for dim, entity in model.getEntities():
        # A member that was listed with a minus sign has the negative of the group's number.
        numbers = {abs(int(tag)) for tag in model.getPhysicalGroupsForEntity(dim, entity)}
        groups = [model.getPhysicalName(dim, number) or str(number) for number in numbers]
        # As in gmsh's own output, cells outside all groups are left out, unless none is in a group.
        if dim == top and not groups and model.getPhysicalGroups(top) and source.lower().endswith(".geo"):
            continue
        for kind, _, nodes in zip(*model.mesh.getElements(dim, entity), strict=True):
            name, _, _, count, *_ = model.mesh.getElementProperties(kind)
            shape, rows = name.split()[0], place[nodes].reshape(-1, count)
            blocks.append(
                (
                    SHAPES.get(shape, shape.lower()),
                    rows,
                    {group: np.ones(len(rows), bool) for group in groups},
                )
            )
    Path(target).write_bytes(pickle.dumps((points.reshape(-1, 3), blocks)))


if __name__ == "__main__":
    main(*sys.argv[1:])
