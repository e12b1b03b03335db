"""Which versions differ across a Dask cluster.

They are asked for over a bare connection, because a Client cannot even connect to a scheduler of another version.
"""

import asyncio
from concurrent.futures import ThreadPoolExecutor
from typing import Any

_PACKAGES = ("distributed", "dask", "python", "numpy")


def version_differences(address: str, timeout: float, security: Any = None) -> dict[str, str]:
    """For each package that differs from this machine's, a sentence that says how."""
    from distributed.versions import get_versions

    with ThreadPoolExecutor(1) as thread:  # a notebook's own thread already has an event loop
        remote = thread.submit(asyncio.run, asyncio.wait_for(_ask(address, timeout, security), 2 * timeout)).result()
    here, found = get_versions()["packages"], {}
    for package in _PACKAGES:
        others = dict.fromkeys(
            f"{v[package]} on {place}" for place, v in remote if v.get(package) not in (None, here[package])
        )
        if others:
            found[package] = f"{package} is {here[package]} here, but {' and '.join(others)}."
    return found


async def _ask(address: str, timeout: float, security: Any) -> list[tuple[str, dict[str, str]]]:
    from distributed import Security, rpc

    arguments = (security or Security()).get_connection_args("client")
    async with rpc(address, timeout=timeout, connection_args=arguments) as scheduler:
        own = await scheduler.versions()
        workers = await scheduler.broadcast(msg={"op": "versions"}, on_error="ignore")
    return [("the scheduler", own["packages"]), *(("a worker", reply["packages"]) for reply in workers.values())]
