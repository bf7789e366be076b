"""The time series that ParaView opens, with each frame on its own mesh."""

from collections.abc import Iterable
from os import PathLike
from pathlib import Path
from typing import Annotated
from xml.etree import ElementTree as XML

from apfc_fem.errors import InputError
from apfc_fem.forms.split import OPTIONAL_FIELDS
from apfc_fem.io.files import claim, replace_text, writing
from apfc_fem.io.frame import FORMAT, WrittenFrame, write_frame
from apfc_fem.io.observer import Observer, Run
from apfc_fem.parallel import together
from apfc_fem.validation import checked, one_of

SERIES, FRAMES = "fields.xdmf", "frames"

FieldNames = tuple[Annotated[str, one_of(*OPTIONAL_FIELDS)], ...]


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
        self._fields = checked(FieldNames, fields, "fields")
        self._grids: list[str] = []

    def _begin(self, run: Run, until: float) -> None:
        if self._seen is not None and self._seen[0] != run._started:
            raise InputError(f"the output in {self._folder} belongs to another simulation", "observers")
        if run.comm.rank == 0 and not self._grids:
            claim(self._folder, series_files(self._folder), self._overwrite)

    def _write(self, run: Run) -> None:
        with together(run.comm), writing(self._folder):
            if run.comm.rank == 0 and not self._grids:
                for path in series_files(self._folder):
                    path.unlink(missing_ok=True)
                (self._folder / FRAMES).mkdir(exist_ok=True)
        path = self._folder / FRAMES / f"frame{len(self._grids):06d}.h5"
        self._grids.append(
            _grid(write_frame(path, run.time, run._space, run._fields(self._fields), run._lattice()))
        )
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
    for name in frame.fields:
        data(
            XML.SubElement(grid, "Attribute", Name=name, AttributeType="Scalar", Center="Node"),
            f"fields/{name}",
            (frame.nodes,),
        )
    XML.indent(grid)
    return XML.tostring(grid, encoding="unicode") + "\n"
