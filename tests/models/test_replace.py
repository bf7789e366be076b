"""``dataclasses.replace`` gives the model that the same arguments would."""

import pickle
from dataclasses import replace

import pytest

import apfc_fem as apfc

ENERGY = {"A": 0.98, "B": 0.02, "C": -0.5, "D": 1 / 3}
VECTORS = {"triangular": 3, "square": 4, "bcc": 6, "fcc": 7}


@pytest.mark.parametrize("old", VECTORS)
@pytest.mark.parametrize("new", VECTORS)
def test_another_lattice_gets_its_own_default_of_modes(old, new):
    model = pickle.loads(pickle.dumps(replace(apfc.Model(old, **ENERGY), beta=0)))
    assert len(replace(model, lattice=new).G) == VECTORS[new]
    assert replace(model, lattice=new) == apfc.Model(new, **ENERGY)


def test_modes_that_were_given_stay():
    fcc = apfc.Model("fcc", **ENERGY)
    assert replace(apfc.Model("fcc", modes=2, **ENERGY), lattice="bcc").modes == 2
    assert replace(fcc, lattice="bcc", modes=2).modes == 2
    assert replace(apfc.Model("bcc", modes=fcc.modes, **ENERGY), B=0).modes == 2


def test_vectors_can_take_the_place_of_a_lattice():
    model = apfc.Model("triangular", **ENERGY)
    assert replace(model, lattice=None, vectors=model.G.tolist()).modes is None
