import multiprocessing
import os
import signal
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import pytest
from distributed import Client

from tieline import InputError, JobError, Network

SWEEP = {"gain": "start", "vary": {"communication.every": [1, 2, 3]}, "seeds": 7, "seconds": 30, "rollouts": 2}


@pytest.fixture(scope="module")
def client():
    with Client(n_workers=2, threads_per_worker=1, dashboard_address=None) as client:
        yield client


def test_the_tables_are_those_of_one_process(mixed, client):
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        for executor in (pool, client.get_executor()):
            assert mixed.sweep(executor=executor, **SWEEP).files == mixed.sweep(**SWEEP).files
            assert mixed.contingency(executor=executor, seconds=2).files == mixed.contingency(seconds=2).files


def test_ctrl_c_cancels_what_is_left(client):
    before = len(client.get_task_stream())
    threading.Timer(1, os.kill, [os.getpid(), signal.SIGINT]).start()
    with pytest.raises(KeyboardInterrupt):
        Network("six").sweep("start", seeds=5000, seconds=600, executor=client.get_executor())
    while any(client.processing().values()):
        time.sleep(0.05)
    assert len(client.get_task_stream()) - before < 500


def test_a_broken_executor_is_named(mixed):
    pool = ThreadPoolExecutor(1)
    pool.shutdown()
    with pytest.raises(JobError, match="the executor has failed.*shutdown"):
        mixed.sweep(executor=pool, **SWEEP)
    with pytest.raises(InputError, match="concurrent.futures"):
        mixed.sweep(executor=4, **SWEEP)
