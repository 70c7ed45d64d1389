"""The launcher's handles on the fork server and on the embedded broker."""

import asyncio
import contextlib
import json
import os
import resource
import signal
import socket
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from peerwatt.broker.server import LOOPBACK, ServerError, ServerKind, free_port, loopback_command
from peerwatt.errors import PeerwattError

_BROKER_START_SECONDS = 30.0


def send_signal(pid: int, number: int) -> bool:
    """Whether the process was still there."""
    try:
        os.kill(pid, number)
    except ProcessLookupError:
        return False
    return True


class ForkServer:
    def __init__(self) -> None:
        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        with contextlib.suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, min(hard, 10_240)), hard))
        self.scratch = Path(tempfile.mkdtemp(prefix="peerwatt-"))
        self._socket, theirs = socket.socketpair()
        self._socket.setblocking(False)
        self._turn = asyncio.Lock()
        # With -P and this path it runs our copy of peerwatt, whatever the working folder holds.
        paths = [str(Path(__file__).parents[2]), os.environ.get("PYTHONPATH", "")]
        environment = os.environ | {
            "PYTHONPATH": os.pathsep.join(filter(None, paths)),
            "OPENBLAS_NUM_THREADS": "1",
            "OMP_NUM_THREADS": "1",
        }
        with theirs:
            self._process = subprocess.Popen(
                [
                    sys.executable,
                    "-P",
                    "-m",
                    "peerwatt.agents.runtime.process.fork_server",
                    str(theirs.fileno()),
                    self.scratch,
                ],
                pass_fds=[theirs.fileno()],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                env=environment,
                # Ctrl-C goes to the launcher alone, which then ends everything in order.
                start_new_session=True,
            )

    async def _request(self, request: dict[str, Any], descriptor: int) -> int:
        async with self._turn:
            try:
                socket.send_fds(self._socket, [json.dumps(request).encode()], [descriptor])
                return int(await asyncio.get_running_loop().sock_recv(self._socket, 64))
            except (OSError, ValueError):
                raise PeerwattError("the process that starts the agents has ended") from None

    async def fork_worker(self, modules: Sequence[str]) -> tuple[int, socket.socket]:
        ours, theirs = socket.socketpair()
        with theirs:
            request = {"import": modules}
            return await self._request(request, theirs.fileno()), ours

    async def execute(self, command: Sequence[str], log: Path) -> int:
        with log.open("ab") as output:
            return await self._request({"command": command}, output.fileno())

    def close(self) -> None:
        self._socket.close()
        self._process.wait()


class EmbeddedBroker:
    def __init__(self, fork_server: ForkServer, kind: ServerKind) -> None:
        self._fork_server = fork_server
        self._log = fork_server.scratch / "broker.log"
        try:
            self._port = free_port()
            self._command = loopback_command(kind, fork_server.scratch / "broker", self._port)
        except ServerError as error:
            raise PeerwattError(str(error)) from None
        self.url = f"mqtt://{LOOPBACK}:{self._port}"

    async def start(self) -> None:
        self.pid = await self._fork_server.execute(self._command, self._log)
        deadline = asyncio.get_running_loop().time() + _BROKER_START_SECONDS
        while send_signal(self.pid, 0) and asyncio.get_running_loop().time() < deadline:
            with socket.socket() as probe:
                if probe.connect_ex((LOOPBACK, self._port)) == 0:
                    return
            await asyncio.sleep(0.005)
        said = self._log.read_text(errors="replace").strip().splitlines()[-3:]
        raise PeerwattError("the embedded broker did not start: " + " / ".join(said))

    async def kill(self) -> None:
        send_signal(self.pid, signal.SIGKILL)
        while send_signal(self.pid, 0):  # noqa: ASYNC110 - it is the fork server's child, not ours
            await asyncio.sleep(0.005)
