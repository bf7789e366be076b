"""The time series that ParaView opens, with each frame on its own mesh."""

from collections.abc import Iterable
from itertools import groupby
from os import PathLike
from pathlib import Path
from xml.etree import ElementTree as XML

import numpy as np
from numpy.typing import NDArray

from apfc_fem.analysis.fields import FIELDS, Selection, Shape, scalars, select_on_mesh
from apfc_fem.analysis.sites import Site
from apfc_fem.errors import InputError
from apfc_fem.io.files import claim, replace_text, writing
from apfc_fem.io.frame import FORMAT, WrittenFrame, write_frame
from apfc_fem.io.observer import Observer, Run
from apfc_fem.models.amplitude import Model
from apfc_fem.parallel import together
from apfc_fem.validation import Names, checked

SERIES, FRAMES = "fields.xdmf", "frames"
ALWAYS = ("Phi", "eta")


def written_fields(names: Iterable[str], model: Model) -> list[Selection]:
    """The scalars of a frame that has these fields too, each once, and family by family."""
    asked = [
        select_on_mesh(name, model, f"fields[{i}]") for i, name in enumerate([*ALWAYS, *names], -len(ALWAYS))
    ]
    parts = dict.fromkeys(part for selection in asked for part in scalars(selection, model))
    return sorted(parts, key=lambda part: list(FIELDS).index(part.family))


def _point_data(site: Site, parts: list[Selection]) -> dict[str, NDArray]:
    data: dict[str, NDArray] = {}
    for family, members in groupby(parts, key=lambda part: part.family):
        values = FIELDS[family].values(site)
        data |= {part.name: part.pick(values) for part in members}
        if FIELDS[family].shape is Shape.VECTOR:  # which ParaView can warp by
            data[family] = np.pad(values, ((0, 0), (0, 3 - values.shape[1])))
    return data


def series_files(folder: Path) -> list[Path]:
    """The files of a time series in ``folder``, with the one that names the others first."""
    return [folder / SERIES, *sorted((folder / FRAMES).glob("frame" + "[0-9]" * 6 + "*.h5"))]


class XDMFOutput(Observer):
    """Writes ``fields.xdmf`` and its frames into ``folder``. Later runs of one simulation append."""

    def __init__(
        self,
        folder: str | PathLike[str],
        every: float | None = None,
        fields: Iterable[str] = (),
        overwrite: bool = False,
    ) -> None:
        super().__init__(self._write, every)
        self._folder, self._overwrite = Path(folder).absolute(), overwrite
        self._fields = checked(Names, fields, "fields")
        self._grids: list[str] = []

    def _begin(self, run: Run, until: float) -> None:
        if self._seen is not None and self._seen[0] != run._started:
            raise InputError(f"the output in {self._folder} belongs to another simulation", "observers")
        self._parts = written_fields(self._fields, run.model)
        if run.comm.rank == 0 and not self._grids:
            claim(self._folder, series_files(self._folder), self._overwrite)

    def _write(self, run: Run) -> None:
        with together(run.comm), writing(self._folder):
            if run.comm.rank == 0 and not self._grids:
                for path in series_files(self._folder):
                    path.unlink(missing_ok=True)
                (self._folder / FRAMES).mkdir(exist_ok=True)
        path = self._folder / FRAMES / f"frame{len(self._grids):06d}.h5"
        reading, tracks = run._read(), np.empty((0, 3))
        if run.model.dimension == 2:
            tracks = np.column_stack([run._ids(), reading.cores.positions])
        frame = write_frame(path, reading.state, _point_data(Site.nodes(reading), self._parts), tracks)
        self._grids.append(_grid(frame))
        if run.comm.rank == 0:
            replace_text(self._folder / SERIES, _document(self._grids))


def _document(grids: list[str]) -> str:
    return (
        '<?xml version="1.0" encoding="utf-8"?>\n<Xdmf Version="3.0">\n<Domain>\n'
        '<Grid Name="fields" GridType="Collection" CollectionType="Temporal">\n'
        f'<Information Name="apfc-fem format" Value="{FORMAT}"/>\n'
        f"{''.join(grids)}</Grid>\n</Domain>\n</Xdmf>\n"
    )


def _grid(frame: WrittenFrame) -> str:
    def data(parent: XML.Element, dataset: str, shape: tuple[int, ...], kind: str = "Float") -> None:
        dimensions = " ".join(map(str, shape))
        item = XML.SubElement(
            parent, "DataItem", Format="HDF", NumberType=kind, Precision="8", Dimensions=dimensions
        )
        item.text = f"{FRAMES}/{frame.path.name}:/{dataset}"

    grid = XML.Element("Grid", Name="mesh", GridType="Uniform")
    XML.SubElement(grid, "Time", Value=repr(frame.time))
    cells = XML.SubElement(
        grid, "Topology", TopologyType=frame.cell_type, NumberOfElements=str(frame.topology_shape[0])
    )
    data(cells, "topology", frame.topology_shape, "Int")
    data(XML.SubElement(grid, "Geometry", GeometryType="XYZ"), "geometry", (frame.nodes, 3))
    for name, shape in frame.fields.items():
        kind = "Vector" if shape else "Scalar"
        attribute = XML.SubElement(grid, "Attribute", Name=name, AttributeType=kind, Center="Node")
        data(attribute, f"fields/{name}", (frame.nodes, *shape))
    XML.indent(grid)
    return XML.tostring(grid, encoding="unicode") + "\n"
