"""PETSc's PCFIELDSPLIT on the assembled Jacobian, beside the default path."""

from benchmarks.harness import measure, publish, table
from benchmarks.speed.direct import COMPARED, HEADER, check_agreement, row

# PETSc takes minutes for the whole cases.
CASES = {
    label: [*case, f"time.end={end}"] for (label, case), end in zip(COMPARED.items(), (5, 0.75), strict=True)
}
PATHS = {
    "`petsc`": ["solver.linear=petsc"],
    "`petsc`, η and ρ together": ["solver.linear=petsc", "solver.petsc.fieldsplit_eta_pc_type=asm"],
}


def main():
    rows = []
    for label, case in CASES.items():
        measure(*case, "solver.linear=petsc", "time.end=0.001")  # so that no compiler counts as memory
        default = measure(*case)
        rows.append([*row(label, "default", default), iterations(default)])
        for path, settings in PATHS.items():
            result = measure(*case, *settings)
            check_agreement(label, default, result)
            ratio = f"**{result['seconds'] / default['seconds']:.0f}×**"
            rows.append([*row("", path, result, ratio), iterations(result)])
    publish("performance.md", "fieldsplit", table([*HEADER, "Iterations a step"], rows))


def iterations(result):
    return f"{result['iterations'] / result['steps']:.0f}"
