"""The embedded broker: how to start NATS in MQTT mode, or the system's Mosquitto, on loopback."""

import json
import os
import random
import shutil
import socket
import sysconfig
from pathlib import Path
from typing import Literal

from peerwatt.broker.envelope import MAX_BYTES

ServerKind = Literal["nats", "mosquitto"]

LOOPBACK = "127.0.0.1"
# Room for an envelope of the largest size with its topic.
MAX_PACKET_BYTES = 2 * MAX_BYTES

_PROGRAMS = {"nats": "nats-server", "mosquitto": "mosquitto"}


class ServerError(Exception):
    pass


def find_program(kind: ServerKind) -> str | None:
    folders = [
        sysconfig.get_path("scripts"),
        sysconfig.get_path("scripts", sysconfig.get_preferred_scheme("user")),
        os.environ.get("PATH", os.defpath),
        "/usr/sbin",
    ]
    return shutil.which(_PROGRAMS[kind], path=os.pathsep.join(folders))


def default_kind() -> ServerKind:
    """NATS, except where it has no wheel, as on 32-bit ARM."""
    return "nats" if find_program("nats") or not find_program("mosquitto") else "mosquitto"


def free_port() -> int:
    """A free port below the range of outgoing connections, so that a restart finds it free too."""
    for _ in range(200):
        port = random.SystemRandom().randrange(15_000, 32_000)
        with socket.socket() as probe:
            try:
                probe.bind((LOOPBACK, port))
            except OSError:
                continue
        return port
    raise ServerError("no free port on loopback")


def loopback_command(kind: ServerKind, folder: Path, port: int) -> list[str]:
    """Write a configuration with no logins into `folder`, and return the command to run."""
    program = find_program(kind)
    if program is None:
        raise ServerError(
            f"{_PROGRAMS[kind]} is not installed. Install it, or use an outside broker: "
            "--broker mqtt://HOST:PORT"
        )
    if kind == "nats":
        lines = [
            "server_name: peerwatt",
            f'listen: "{LOOPBACK}:-1"',
            f"max_payload: {MAX_PACKET_BYTES}",
            f"jetstream {{ store_dir: {json.dumps(str(folder), ensure_ascii=False)} }}",
            f'mqtt {{ listen: "{LOOPBACK}:{port}" }}',
        ]
    else:
        lines = [
            f"listener {port} {LOOPBACK}",
            "allow_anonymous true",
            "set_tcp_nodelay true",
            f"max_packet_size {MAX_PACKET_BYTES}",
        ]
    folder.mkdir(parents=True, exist_ok=True)
    config = folder / f"{kind}.conf"
    config.write_text("\n".join(lines) + "\n", encoding="utf-8")
    return [program, "-c", str(config)]
