"""Where jobs run: child processes here, or the workers of a Dask cluster."""

import json
import pickle
import threading
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import as_completed
from contextlib import contextmanager, suppress
from functools import cache, partial
from types import ModuleType
from typing import Any

import cloudpickle

from ots_framework.common.errors import InputError, OTSError, describe, require
from ots_framework.common.worker import Submit, failure, worker_pool
from ots_framework.solvers import SOLVERS
from ots_framework.studies.children import stop_children
from ots_framework.studies.jobs import Record
from ots_framework.studies.versions import differences, installed_versions

# Jobs are pickled only when they are about to be sent.
Payloads = Mapping[str, Callable[[], bytes]]
# Runs jobs, and yields each one's key and record as it ends.
Executor = Callable[[Payloads], Iterator[tuple[str, Record]]]

_pickling = threading.Lock()


def pickled(value: Any, users_modules: Iterable[ModuleType]) -> bytes:
    """The user's own modules are pickled by value: a worker may lack them, or hold an older version."""
    with _pickling:
        modules = {m for m in users_modules if m.__name__ not in cloudpickle.list_registry_pickle_by_value()}
        for module in modules:
            cloudpickle.register_pickle_by_value(module)
        try:
            return cloudpickle.dumps(value)
        except Exception as error:
            raise InputError(f"{value!r} cannot be sent to a worker: {error}") from error
        finally:
            for module in modules:
                cloudpickle.unregister_pickle_by_value(module)


@cache
def own_versions() -> dict[str, str]:
    """Those of this process, which keeps the code that it has loaded."""
    solvers = (info.package for info in SOLVERS.values())
    return installed_versions(["numpy", "scipy", "linopy", "numba", *solvers])


def _run_and_sign(payload: bytes) -> Record:
    """For the child process that runs a job: its record, with the versions there."""
    version = own_versions()["ots_framework"]
    versions = own_versions() | {"ots_framework": version.partition("+")[0]}
    try:
        record = pickle.loads(payload)()
    except Exception as error:
        record = failure(describe(error))
    return record | {"version": version, "versions": json.dumps(versions)}


def _signed(payload: Callable[[], bytes]) -> bytes:
    return pickle.dumps(partial(_run_and_sign, payload()))


@contextmanager
def executor(workers: int, client: Any, solvers: Iterable[str]) -> Iterator[Executor]:
    """`client` is a Dask client, a scheduler's address, or None for `workers` local processes."""
    if client is None:
        with worker_pool(workers) as submit:
            yield partial(_run_locally, submit)
    elif isinstance(client, str):
        distributed = require("distributed", "cluster")
        try:
            connected = distributed.Client(client, timeout=10, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"no Dask scheduler answers at {client}: {error}") from None
        with connected:
            yield from _dask_executor(connected, solvers)
    else:
        yield from _dask_executor(client, solvers)


def _run_locally(submit: Submit, payloads: Payloads) -> Iterator[tuple[str, Record]]:
    futures = {
        submit(partial(lambda own, _: _signed(own), payload)): key for key, payload in payloads.items()
    }
    for future in as_completed(futures):
        yield futures[future], future.result()


def _dask_executor(client: Any, solvers: Iterable[str]) -> Iterator[Executor]:
    # A stored run is known by these versions. HiGHS prices the plans of every solver.
    packages = ["ots_framework", *(SOLVERS[name].package for name in ("highs", *solvers))]
    wanted = {package: own_versions()[package] for package in packages}
    for address, found in client.run(differences, wanted, on_error="ignore").items():
        _check_worker(address, found)
    study = uuid.uuid4().hex
    try:
        yield partial(_run_on_dask, client, study, wanted)
    finally:
        with suppress(OSError):  # With the cluster out of reach, its children stop once they are idle.
            client.run(stop_children, study, on_error="ignore")


def _check_worker(address: str, found: str) -> None:
    if found:
        raise InputError(
            f"the Dask worker at {address} has {found}; install the same versions there as here, or take it "
            "out of the cluster. Finished runs are kept"
        )


def _run_on_dask(
    client: Any, study: str, wanted: Mapping[str, str], payloads: Payloads
) -> Iterator[tuple[str, Record]]:
    distributed = require("distributed", "cluster")

    def run_if_alike(job: bytes) -> tuple[str, str, Record]:
        """Each job asks, since a worker may join at any time. It is nested, so it is sent by value."""
        if found := differences(wanted):
            return distributed.get_worker().address, found, {}
        from ots_framework.studies.children import run_in_child

        return "", "", run_in_child(study, job)

    futures = {client.submit(run_if_alike, _signed(own), pure=False): key for key, own in payloads.items()}
    try:
        for future in distributed.as_completed(futures, loop=client.loop):
            try:
                address, found, record = future.result()
            except distributed.KilledWorker as error:
                address, found, record = "", "", failure(str(error))
            except Exception as error:
                raise OTSError(
                    f"the cluster could not run a job: {error!r}; finished runs are kept"
                ) from error
            _check_worker(address, found)
            yield futures[future], record
    finally:
        client.cancel(list(futures))
