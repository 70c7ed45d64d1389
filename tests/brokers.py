"""Brokers on loopback that a test starts itself."""

import contextlib
import socket
import subprocess
import time

from peerwatt.broker.server import find_program, free_port, loopback_command


def wait_until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(0.01)
    return found


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@contextlib.contextmanager
def running(command):
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        try:
            yield process
        finally:
            process.kill()


@contextlib.contextmanager
def outside_broker(kind, folder):
    port = free_port()
    with running(loopback_command(kind, folder, port)) as process:
        wait_until(lambda: is_listening(port))
        yield f"mqtt://127.0.0.1:{port}", process


@contextlib.contextmanager
def nats_cluster(folder, nodes=3):
    """Yields each node's MQTT address and process, once the nodes have a leader."""
    ports = set()
    while len(ports) < 2 * nodes:
        ports.add(free_port())
    mqtt, routes = sorted(ports)[:nodes], sorted(ports)[nodes:]
    peers = ", ".join(f'"nats://127.0.0.1:{port}"' for port in routes)
    with contextlib.ExitStack() as stack:
        processes = []
        for node in range(nodes):
            config = folder / f"node{node}.conf"
            config.write_text(f"""
                server_name: node{node}
                listen: "127.0.0.1:-1"
                log_file: "{folder}/node{node}.log"
                jetstream {{ store_dir: "{folder}/node{node}" }}
                cluster {{ name: peerwatt, listen: "127.0.0.1:{routes[node]}", routes: [{peers}] }}
                mqtt {{ listen: "127.0.0.1:{mqtt[node]}", stream_replicas: {nodes} }}
            """)
            processes.append(stack.enter_context(running([find_program("nats"), "-c", config])))
        wait_until(
            lambda: any("metadata leader" in log.read_text() for log in folder.glob("*.log"))
        )
        yield [f"mqtt://127.0.0.1:{port}" for port in mqtt], processes
