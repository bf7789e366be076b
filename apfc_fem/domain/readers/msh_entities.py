"""The physical groups in a file of gmsh's: their names, and in format 4.1 those of each entity.

meshio keeps only the first group of an entity, and misses those that hold it with a minus sign. Of
groups that share a name across dimensions, it names only one.
"""

import re
import struct

Entities = dict[tuple[int, int], set[int]]
Names = dict[tuple[int, int], str]


def group_names(data: bytes) -> Names:
    """By number and dimension. As in meshio, a backslash escapes a quote or another."""
    section = data.partition(b"$PhysicalNames")[2].partition(b"$EndPhysicalNames")[0]
    rows = re.findall(r'^\s*(\d+)\s+(\d+)\s+"(.+)"', section.decode(), re.MULTILINE)
    return {(int(number), int(dim)): re.sub(r'\\([\\"])', r"\1", name) for dim, number, name in rows}


def entity_groups(data: bytes) -> Entities | None:
    """The groups by dimension and entity; None for format 2, in which each element names its own."""
    version, binary, size = data.split(maxsplit=4)[1:4]
    if version.startswith(b"2"):
        return None
    if version != b"4.1" or b"$Entities" not in data:
        raise ValueError("no entities of format 4.1")
    section = data[data.index(b"\n", data.index(b"$Entities")) + 1 : data.index(b"$EndEntities")]
    words, place, count = iter(section.split()), 0, "Q" if size == b"8" else "I"

    def take(kind: str, number: int = 1) -> list[int]:
        nonlocal place
        if binary == b"0":
            return [int(float(next(words))) for _ in range(number)]
        values = struct.unpack_from(f"={number}{kind}", section, place)
        place += number * struct.calcsize(f"={kind}")
        return list(values)

    groups = {}
    for dim, entities in enumerate(take(count, 4)):
        for _ in range(entities):
            (tag,) = take("i")
            take("d", 6 if dim else 3)  # where it is
            groups[dim, tag] = set(map(abs, take("i", *take(count))))
            if dim:
                take("i", *take(count))  # what bounds it
    return groups
