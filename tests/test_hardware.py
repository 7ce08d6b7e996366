import numpy as np  # noqa: F401  # loads the BLAS

from wordsight.hardware import serial_blas


def test_the_callers_threads_come_back_when_the_last_user_leaves():
    with serial_blas:
        pools = serial_blas._pools
    with pools.limit(limits=2):
        with serial_blas:
            with serial_blas:
                pass
            assert {pool["num_threads"] for pool in pools.info()} == {1}
        assert {pool["num_threads"] for pool in pools.info()} == {2}
