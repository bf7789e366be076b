"""The methods on a uniform grid.

Output and analysis work on finite elements. So a state that is asked for is sampled on a mesh that
is adapted to it, which takes as long as tens or hundreds of steps.
"""

from functools import partial

import h5py
from numpy.typing import NDArray

from apfc_fem.analysis.state import State
from apfc_fem.core.errors import InputError
from apfc_fem.engines.engine import Engine
from apfc_fem.fem.space.space import Space
from apfc_fem.grid.method import available_cores
from apfc_fem.grid.samples import fastest_growth, size_samples
from apfc_fem.grid.stepper import GridStepper
from apfc_fem.io.checkpoint.checkpoint import Checkpoint, Saved
from apfc_fem.setup.setup import Setup
from apfc_fem.timestep.forcing import outruns

# The steps between searches for an unstable phase. They are fewer once there is one.
GROWTH_STEPS = 50
# The steps between checks of the terms that vary in time.
FORCING_STEPS = 5


class GridEngine(Engine):
    stepper: GridStepper
    CHEAP_TO_ANALYZE = False
    ROUND_OFF = 1e-11  # the Gibbs ripple of a front feeds the unstable waves a little

    def __init__(self, setup: Setup, checkpoint: Checkpoint | None = None) -> None:
        super().__init__(setup, checkpoint)
        assert setup.grid is not None
        self._space, self._shown = setup.adaptor.first_mesh()[0], 0
        threads = setup.solver.threads or available_cores()
        self._method = setup.grid.kind(setup.split, setup.grid.grid, setup.initial, threads, setup.grid.dt)
        self.stepper = GridStepper(self._method, setup.time, setup.grid.stable, setup.region.loading)
        if checkpoint is not None:
            with checkpoint.open() as file:
                self.stepper.resume(checkpoint.state, partial(self._fill, file))

    def _fill(self, file: h5py.File, name: str, array: NDArray) -> None:
        for m, values in enumerate(self._method.grid.shaped(array)):
            if (stored := file[f"{name}/{m}"]).shape != values.shape:
                raise InputError(f"gives another grid than the checkpoint's {stored.shape}", "mesh.spacing")
            values[:] = stored

    def save(self) -> Saved:
        grid = self._method.grid
        arrays = {name: grid.shaped(array) for name, array in self._method.state_arrays().items()}
        rows = {f"{name}/{m}": values for name, array in arrays.items() for m, values in enumerate(array)}
        return Saved(self.stepper.save() | self._round_off.save(), rows)

    @property
    def size(self) -> tuple[int, int]:
        return self._method.grid.size, self._method.grid.size

    @property
    def space(self) -> Space:
        self.stepper.refuse_if_lost()
        adaptor, method = self.setup.adaptor, self._method
        if self._shown != self.stepper.steps and adaptor.may_adapt(self.stepper.time):
            state = method.grid, self.setup.model, method.eta, self.stepper.time
            samples = size_samples(*state, adaptor.indicators, adaptor.resolution)
            self._space = adaptor.space_for(samples)
        self._shown = self.stepper.steps
        return self._space

    def state(self) -> State:
        count, found = len(self.setup.model.G), self._method.sample(self.space.points, self.stepper.time)
        evolving, auxiliary, (rate, _) = ((each[:, :count], each[:, count:].real) for each in found)
        return self._state(evolving, auxiliary, rate if self.stepper.steps else None, None)

    def means(self) -> NDArray:
        return self._method.means()

    def warnings(self) -> list[str]:
        problem, region, it = self.setup.split, self.setup.region, self.stepper
        due = not problem.steady and it.steps % FORCING_STEPS == 1
        if due and outruns(problem, region.lower, region.upper, it.time, it.dt):
            fault = "model.terms change too much in time for the fixed step of a grid; lower time.dt"
            return [*super().warnings(), fault]
        return super().warnings()

    def advance(self, limit: float) -> None:
        self.stepper.advance(limit)
        due = self.stepper.steps % GROWTH_STEPS == 1 or self._round_off.stale(self.stepper.time)
        if due and (it := self.setup.instability) and (it.melts or it.separates):
            state = self._method.grid, self.setup.model, self._method.eta, self.stepper.time
            self._round_off.update(self.stepper.time, partial(fastest_growth, it, *state))
