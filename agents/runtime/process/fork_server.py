"""The parent of a local swarm's processes: a fork server that also cleans up.

It imports the agents' code once, so each fork is quick and shares those pages. It never sees an
agent's parameters: they go from the launcher to the child over the child's own socket. When the
launcher's socket closes, for whatever reason, it kills every child and removes the scratch folder.

    python -m peerwatt.agents.runtime.process.fork_server SOCKET_FD SCRATCH_FOLDER

Each request is one JSON line, and the answer is a process id on a line.
"""

import contextlib
import gc
import importlib
import json
import os
import shutil
import signal
import socket
import sys
import traceback
from collections.abc import Callable
from pathlib import Path
from types import FrameType
from typing import NoReturn

_PR_SET_PDEATHSIG = 1


class _ForkServer:
    def __init__(self, launcher: socket.socket, scratch: Path) -> None:
        self._scratch = scratch
        self._work: Callable[[socket.socket], int] | None = None
        self._launcher = launcher
        self._children: set[int] = set()
        self._prctl: Callable[..., int] | None = None
        if sys.platform == "linux":
            import ctypes

            self._prctl = ctypes.CDLL(None).prctl

    def serve(self) -> None:
        while True:
            line, descriptors, _, _ = socket.recv_fds(self._launcher, 2**16, 1)
            if not line:
                return
            request = json.loads(line)
            if "import" in request:
                self._prepare(request["import"])
            # The child must be on the list before the handler can take it off.
            signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGCHLD])
            pid = os.fork()
            if pid == 0:
                self._become_child(request.get("command"), descriptors[0])
            self._children.add(pid)
            signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGCHLD])
            os.close(descriptors[0])
            self._launcher.sendall(b"%d\n" % pid)

    def _prepare(self, modules: list[str]) -> None:
        for module in modules:
            importlib.import_module(module)
        if self._work is None:
            # Imported only now, so that the broker, which is asked for first, starts meanwhile.
            from peerwatt.agents.runtime.journal import JournalError
            from peerwatt.agents.runtime.process.warm_up import warm_up
            from peerwatt.agents.runtime.process.worker import work

            with contextlib.suppress(JournalError):
                warm_up(self._scratch)
            self._work = work
        # A child's collector would write to every object that it visits, and so copy its page.
        gc.freeze()

    def _become_child(self, command: list[str] | None, descriptor: int) -> NoReturn:
        status = 1
        try:
            self._launcher.close()
            for number in (signal.SIGCHLD, signal.SIGTERM):
                signal.signal(number, signal.SIG_DFL)
            signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGCHLD])
            if self._prctl is not None:
                self._prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
            if command is not None:
                os.dup2(descriptor, 1)
                os.dup2(descriptor, 2)
                os.execv(command[0], command)
            elif self._work is not None:
                status = self._work(socket.socket(fileno=descriptor))
        except BaseException:
            traceback.print_exc()
        finally:
            os._exit(status)

    def reap(self, _signal: int, _frame: FrameType | None) -> None:
        with contextlib.suppress(ChildProcessError):
            while pid := os.waitpid(-1, os.WNOHANG)[0]:
                self._children.discard(pid)

    def kill_children(self) -> None:
        signal.signal(signal.SIGCHLD, signal.SIG_DFL)
        for pid in self._children:
            os.kill(pid, signal.SIGKILL)
        for pid in self._children:
            os.waitpid(pid, 0)


def main() -> None:
    # structlog imports rich, if it can, for coloured tracebacks that JSON logs never use.
    sys.modules["rich"] = None  # type: ignore[assignment]
    fork_server = _ForkServer(socket.socket(fileno=int(sys.argv[1])), Path(sys.argv[2]))
    signal.signal(signal.SIGCHLD, fork_server.reap)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))
    try:
        with contextlib.suppress(ConnectionError):
            fork_server.serve()
    finally:
        fork_server.kill_children()
        shutil.rmtree(sys.argv[2], ignore_errors=True)


if __name__ == "__main__":
    main()
