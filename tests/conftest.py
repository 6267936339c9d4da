import os

# Before NumPy loads: test processes already fill the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")

import pytest
from hypothesis import settings

import mnig
from mnig._core import kernels

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(params=kernels.available())
def each_kernel(request):
    before = kernels.current()
    kernels.select(request.param)
    yield request.param
    kernels.select(before)


@pytest.fixture(scope="session")
def faithful():
    import pandas as pd

    data = mnig.datasets.faithful()
    return pd.DataFrame(data.X, columns=list(data.columns))


@pytest.fixture(scope="session")
def faithful_fit(faithful):
    """Shared between tests, so they must not extend it."""
    return mnig.fit(faithful, range(1, 4), rng=0)
