"""Who may log in to the broker, and which topics each may write and read.

One list of grants is written out for both servers.
"""

import base64
import hashlib
import json
import secrets
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import bcrypt

from peerwatt.agents.equipment.topics import EquipmentTopics
from peerwatt.broker.topics import Topics
from peerwatt.service import servers
from peerwatt.service.clock import clock_topic

# No agent's id has a dot.
OBSERVER = "market.observer"

# Passwords are 192 random bits. A slow hash would add nothing, and hold up every reconnection.
_BCRYPT_ROUNDS = 4
_PBKDF2_ROUNDS = 101
_HEADING = "# Written by `peerwatt deploy`. Changes here are lost at the next one.\n"


def equipment_user(agent: str) -> str:
    return f"{agent}.equipment"


class Login(NamedTuple):
    password: str
    nats_hash: str
    mosquitto_hash: str


def new_login() -> Login:
    # Hexadecimal is safe in a URL, on a command line and in YAML.
    password, salt = secrets.token_hex(24), secrets.token_bytes(12)
    digest = hashlib.pbkdf2_hmac("sha512", password.encode(), salt, _PBKDF2_ROUNDS)
    encoded = "$".join(base64.b64encode(part).decode() for part in (salt, digest))
    nats_hash = bcrypt.hashpw(password.encode(), bcrypt.gensalt(_BCRYPT_ROUNDS, b"2a")).decode()
    return Login(password, nats_hash, f"$7${_PBKDF2_ROUNDS}${encoded}")


class Grant(NamedTuple):
    """MQTT topic filters."""

    writes: Sequence[str]
    reads: Sequence[str]


def grants(market: str, agents: Iterable[str], equipped: Iterable[str]) -> dict[str, Grant]:
    """By user name. `equipped` are the agents whose equipment uses the market's broker."""
    topics = Topics(market)
    everyone = [topics.presence("+"), clock_topic(market, "+")]
    granted = {OBSERVER: Grant([], [*everyone, topics.result("+"), topics.telemetry("+")])}
    for agent in agents:
        writes = [
            topics.message("+", agent),
            topics.presence(agent),
            topics.result(agent),
            topics.telemetry(agent),
            clock_topic(market, agent),
        ]
        granted[agent] = Grant(writes, [topics.message(agent, "+"), *everyone])
    for agent in equipped:
        own = EquipmentTopics(market, agent)
        readings = [f"{own.readings}/#"]
        setpoints = [f"{own.setpoint}/#", own.availability, f"{own.private_discovery_prefix}/#"]
        writes_before, reads_before = granted[agent]
        granted[agent] = Grant([*writes_before, *setpoints], [*reads_before, *readings])
        granted[equipment_user(agent)] = Grant(readings, [f"{own.root}/#"])
    return granted


def login_files(granted: Mapping[str, Grant], logins: Mapping[str, Login]) -> dict[str, str]:
    passwords = [f"{user}:{logins[user].mosquitto_hash}\n" for user in granted]
    acl, users = [], []
    for user, grant in granted.items():
        acl.append(f"\nuser {user}\n")
        acl += [f"topic write {topic}\n" for topic in grant.writes]
        acl += [f"topic read {topic}\n" for topic in grant.reads]
        # An empty `allow` would allow everything.
        publish = {"allow": _subjects(grant.writes)} if grant.writes else {"deny": [">"]}
        entry = {
            "user": user,
            "password": logins[user].nats_hash,
            "allowed_connection_types": ["MQTT"],
            "permissions": {"publish": publish, "subscribe": {"allow": _subjects(grant.reads)}},
        }
        users.append(f"    {json.dumps(entry)}\n")
    return {
        servers.MOSQUITTO_PASSWORDS: "".join(passwords),
        servers.MOSQUITTO_ACL: _HEADING + "".join(acl),
        servers.NATS_USERS: (
            f"{_HEADING}authorization {{\n  timeout: 10\n  users: [\n{''.join(users)}  ]\n}}\n"
        ),
    }


def _subjects(filters: Iterable[str]) -> list[str]:
    """In NATS, `a.>` does not cover `a` itself, as `a/#` does in MQTT."""
    subjects = []
    for topic in filters:
        subject = topic.replace("/", ".").replace("+", "*")
        subjects += [subject[:-2], f"{subject[:-2]}.>"] if topic.endswith("/#") else [subject]
    return subjects
