import os

import mpi4py.MPI  # noqa: F401 (must load before any test imports DOLFINx)
import pytest
from hypothesis import settings

from benchmarks.harness import SHARING_CORES

# For the many programs that the tests start.
os.environ.update(SHARING_CORES)
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")
pytest.register_assert_rewrite("support")
