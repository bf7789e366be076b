import mpi4py.MPI  # noqa: F401 (must load before any test imports DOLFINx)
import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")
pytest.register_assert_rewrite("support")
