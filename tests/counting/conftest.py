import pytest

import metasense_jax as ms
from tests import lifts


@pytest.fixture(scope="session")
def lifter():
    """A model of three simulated exercises, taught with their counts."""
    counts = dict.fromkeys(lifts.EXERCISES, 6)
    return ms.teach([lifts.take(name) for name in counts], repetitions=counts)
