import os
import tomllib
from pathlib import Path

import pytest
from hypothesis import settings

from dffp_mpi.transport.environment import limit_threads

limit_threads()

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=50)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    """The folder of public data sets, which the project does not ship."""
    folder = os.environ.get("DFFP_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("set DFFP_DATA to the folder of public data sets to run this test")
    return Path(folder).resolve()


@pytest.fixture
def ceiling(request):
    """The most rounds that this test may take, from the one table of them."""
    table = tomllib.loads(Path(__file__).with_name("ceilings.toml").read_text(encoding="utf-8"))
    found = table[request.path.stem.removeprefix("test_")][request.node.originalname.removeprefix("test_")]
    if isinstance(found, int):
        return found
    (rounds,) = (rounds for case, rounds in found.items() if f"{request.node.callspec.id}-".startswith(f"{case}-"))
    return rounds
