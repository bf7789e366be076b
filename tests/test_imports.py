"""``lint-imports`` keeps the folders in order, but doesn't look within them."""

from graphlib import TopologicalSorter

import grimp


def test_no_modules_import_each_other_in_a_circle():
    graph = grimp.build_graph("apfc_fem", cache_dir=None)  # imports under TYPE_CHECKING count
    assert "apfc_fem.forms.split" in graph.modules
    TopologicalSorter(
        {name: graph.find_modules_directly_imported_by(name) for name in graph.modules}
    ).prepare()
