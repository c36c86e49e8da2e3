"""Clusters that grow, and workers that lag. The workers are threads of this process."""

import threading
import time

import naive
import pytest
from dask.distributed import Client, LocalCluster, get_worker

import rtlib as rt
from rtlib.running import cluster, rounds

MAP, B = rt.StandardMap(), rt.Strip(0.1)
LOCAL = {"threads_per_worker": 1, "processes": False, "host": "127.0.0.1", "protocol": "tcp://"}
ENDLESS = {
    "recurrences": lambda **on: rt.recurrences(MAP, B, 1e15, **on),
    "deep_tail": lambda **on: rt.deep_tail(MAP, B, 1e9, steps=1e9, **on),
    "escape": lambda **on: rt.escape(MAP, B, orbits=1e12, **on),
    "level_sets": lambda **on: rt.level_sets(MAP, B, points=1e12, **on),
    "trapped": lambda **on: rt.trapped(MAP, B, (1e7, 1e8), **on),
    "poincare_time": lambda **on: rt.poincare_time(MAP, B, rt.Grid(300), 1e9, **on),
}


class Grown(Exception):
    pass


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


@pytest.mark.parametrize("method", ENDLESS)
@pytest.mark.slow
def test_an_adaptive_cluster_grows_to_its_maximum_and_shrinks_afterwards(method, monkeypatch):
    total, deadline = cluster.Cluster.total, time.monotonic() + 60

    def until_all_have_worked(self, tasks):
        assert time.monotonic() < deadline, f"it stays at {self.threads} workers"
        result = total(self, tasks)
        done = client.run(lambda dask_worker: dask_worker.state.executed_count, on_error="ignore")
        if len(done) == 4 and all(done.values()):
            raise Grown
        return result

    monkeypatch.setattr(cluster.Cluster, "total", until_all_have_worked)
    monkeypatch.setattr(rounds, "ROUND_SECONDS", 0.1)
    with (
        LocalCluster(n_workers=0, dashboard_address=None, **LOCAL) as local,
        Client(local) as client,
    ):
        local.adapt(minimum=0, maximum=4, interval="100ms")
        with pytest.raises(Grown):
            ENDLESS[method](client=client)
        wait_until(lambda: not client.nthreads())


def test_a_slow_worker_is_overtaken_once_and_then_left_out(monkeypatch):
    on_threads, rounds_seen, total = rt.recurrences(MAP, B, 5e7), [], cluster.Cluster.total
    held, let_go = [], threading.Event()

    def held_up(task):
        if get_worker().name == 0:
            held.append(len(rounds_seen))
            let_go.wait(60)
        return task()

    def counted(self, tasks):  # the lambda is pickled, so it finds `held_up` through the module
        rounds_seen.append(len(tasks))
        return total(self, [lambda task=task: cluster.held_up(task) for task in tasks])

    monkeypatch.setattr(cluster, "held_up", held_up, raising=False)
    monkeypatch.setattr(cluster.Cluster, "total", counted)
    with (
        LocalCluster(n_workers=3, dashboard_address=None, **LOCAL) as local,
        Client(local) as client,
    ):
        try:
            run = rt.recurrences(MAP, B, 5e7, client=client, checkpoint_every=0)
        finally:
            let_go.set()
    assert held == [1] and rounds_seen[0] == 9 and set(rounds_seen[1:-1]) == {6}
    assert naive.same_bits(run, on_threads)


def test_a_shunned_worker_is_taken_back_when_the_others_are_gone():
    with (
        LocalCluster(n_workers=2, dashboard_address=None, **LOCAL) as local,
        Client(local) as client,
    ):
        (excluded, usable), workers = client.nthreads(), cluster.Cluster(client)
        workers._excluded_until[excluded] = time.monotonic() + 1000
        assert workers.total([lambda: [get_worker().address]] * 4) == [usable] * 4

        leaving = threading.Timer(0.3, client.retire_workers, [[usable]])
        leaving.start()
        places = workers.total([lambda: time.sleep(0.5) or [get_worker().address]] * 3)
        leaving.join()
        assert places == [excluded] * 3
