"""Thousands of rebuilds

A grain of radius 40, turned by 6°, shrinks between a fixed and a free wall, in steps of 0.5. The mesh is
rebuilt before each of 2,500 steps, and every tenth step writes a frame, the dislocations and a checkpoint.
Each figure is that of the worse rank, from the hundredth rebuild to the worst later one.
"""

import tempfile
from contextlib import suppress

import numpy as np
import psutil
from mpi4py import MPI

import apfc_fem as apfc
from benchmarks.checks import model
from benchmarks.checks.row import below, equal
from benchmarks.harness import call

REBUILDS, DT = 2500, 0.5


def spare_communicators():
    """MPICH has a fixed number, so those in use are counted by taking all others."""
    taken = []
    with suppress(MPI.Exception):
        while len(taken) < 5000:
            taken.append(MPI.COMM_SELF.Dup())
    for each in taken:
        each.Free()
    return len(taken)


def rebuild(folder):
    domain = apfc.Box((-90, -90), (90, 90), ["periodic", ["fixed", "free"]])
    initial = apfc.Crystal(apfc.Grain((0, 0), 40, 6))
    sim, process = apfc.Simulation(model(), domain, initial, time=apfc.TimeOptions(dt=DT)), psutil.Process()
    meshes, usage = [sim.mesh], []

    def force(sim):
        sim._setup.adaptor._stale = True
        meshes.append(sim.mesh is not meshes[0])
        meshes[0] = sim.mesh
        if sim.steps and sim.steps % 100 == 0:
            spare = spare_communicators()  # first, for MPI keeps the memory of those that this takes
            usage.append((process.memory_info().rss, spare, process.num_fds()))

    kinds = apfc.XDMFOutput, apfc.DefectOutput, apfc.CheckpointOutput
    sim.run(REBUILDS * DT, [apfc.HistoryOutput(folder), *(kind(folder, 10 * DT) for kind in kinds), force])
    memory, spare, files = np.transpose(usage)
    growth = memory.max() / memory[0] - 1, int(spare[0] - spare.min()), int(files.max() - files[0])
    return sum(meshes[1:]), *(sim.comm.allreduce(each, MPI.MAX) for each in growth)


def rows():
    with tempfile.TemporaryDirectory() as folder:
        rebuilds, memory, communicators, files = call(rebuild, folder)
    yield equal("Rebuilds", REBUILDS, "One a step", rebuilds)
    yield below("Growth of the resident memory, in %", 5, "No leak", 100 * memory)
    yield equal("More communicators in use", 0, "No leak", communicators)
    yield equal("More open files", 0, "No leak", files)
