"""One server for all the checks. GPCSD_BIN names the binary."""

import sys
from pathlib import Path

import pytest

sys.path[:0] = [str(Path(__file__).parents[2] / folder) for folder in ("benches", "tests/fixtures/formats")]
from harness import started


@pytest.fixture(scope="session")
def service():
    with started() as running:
        yield running
