import threading

import numpy as np
import pytest

from metasense_jax.methods.inputs import in_batches


@pytest.mark.parametrize("jitted", [True, False])
@pytest.mark.parametrize("count", [1, 8, 203])
def test_batches_keep_their_order_and_only_jitted_work_leaves_the_thread(count, jitted):
    x, threads = np.arange(count, dtype=np.float32)[:, None], set()

    def double(batch):
        assert batch.shape == (8, 1)
        threads.add(threading.get_ident())
        return 2 * batch

    np.testing.assert_array_equal(in_batches(double, x, 8, jitted), 2 * x)
    assert (len(threads) > 1) == (jitted and count == 203)
