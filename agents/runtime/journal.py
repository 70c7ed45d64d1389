"""What an agent must not forget: JSON entries, each under an interval, a kind and a key."""

import fcntl
import json
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, Protocol, Self, TextIO

FORMAT = 1
_APPLICATION_ID = 0x50575431

# An interval with an entry of this kind is never pruned.
UNSETTLED = "doubt"


class Record(NamedTuple):
    """Writes an entry over any that has its interval, kind and key. No data deletes it."""

    interval: int
    kind: str
    key: str
    data: dict[str, Any] | None


class JournalError(Exception):
    pass


class Journal(Protocol):
    def write(self, records: Sequence[Record]) -> None: ...

    def get(self, interval: int, kind: str, key: str = "") -> dict[str, Any] | None: ...

    def entries(self, kind: str, interval: int | None = None) -> list[Record]:
        """Ordered by interval, then key."""
        ...

    def latest(self, kind: str) -> Record | None: ...

    def pruned_before(self) -> int:
        """Entries of earlier intervals may have been deleted for their age."""
        ...

    def close(self) -> None: ...


@dataclass(frozen=True)
class Entry:
    """One kind of journal entry. A field that a later release adds needs a default."""

    kind: ClassVar[str]

    def to_dict(self) -> dict[str, Any]:
        return dict(vars(self))

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Self:
        return cls(**{key: data[key] for key in data.keys() & cls.__match_args__})

    def record(self, interval: int, key: str = "") -> Record:
        return Record(interval, self.kind, key, self.to_dict())

    @classmethod
    def read(cls, journal: Journal, interval: int, key: str = "") -> Self | None:
        data = journal.get(interval, cls.kind, key)
        return None if data is None else cls._checked(interval, data)

    @classmethod
    def read_all(cls, journal: Journal, interval: int | None = None) -> list[tuple[int, str, Self]]:
        """Each with its interval and key."""
        records = journal.entries(cls.kind, interval)
        return [(at, key, cls._checked(at, data)) for at, _, key, data in records]

    @classmethod
    def read_latest(cls, journal: Journal) -> Self | None:
        record = journal.latest(cls.kind)
        return None if record is None else cls._checked(record.interval, record.data)

    @classmethod
    def _checked(cls, interval: int, data: Any) -> Self:
        try:
            return cls.from_dict(data)
        except (AttributeError, KeyError, TypeError):
            raise JournalError(f"the {cls.kind} of interval {interval} is damaged") from None


def last_interval(journal: Journal, *kinds: type[Entry]) -> int:
    """The latest with an entry of one of these kinds, or -1."""
    return max((last.interval for kind in kinds if (last := journal.latest(kind.kind))), default=-1)


class MemoryJournal:
    """The simulator's journal: it outlives a simulated process, as a disk would."""

    def __init__(self) -> None:
        self._kinds: dict[str, dict[tuple[int, str], dict[str, Any]]] = {}

    def write(self, records: Sequence[Record]) -> None:
        for interval, kind, key, data in records:
            entries = self._kinds.setdefault(kind, {})
            if data is None:
                entries.pop((interval, key), None)
            else:
                entries[interval, key] = data

    def get(self, interval: int, kind: str, key: str = "") -> dict[str, Any] | None:
        return self._kinds.get(kind, {}).get((interval, key))

    def entries(self, kind: str, interval: int | None = None) -> list[Record]:
        found = self._kinds.get(kind, {})
        places = sorted(place for place in found if interval in (None, place[0]))
        return [Record(at, kind, key, found[at, key]) for at, key in places]

    def latest(self, kind: str) -> Record | None:
        found = self._kinds.get(kind)
        if not found:
            return None
        interval, key = max(found)
        return Record(interval, kind, key, found[interval, key])

    def pruned_before(self) -> int:
        return 0

    def close(self) -> None:
        pass

    def everything(self) -> list[Record]:
        return [record for kind in self._kinds for record in self.entries(kind)]


def is_in_use(path: Path) -> bool:
    """Whether a running agent has this journal open."""
    try:
        with path.with_suffix(".lock").open() as lock:
            fcntl.flock(lock, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        return isinstance(error, BlockingIOError)
    return False


class SqliteJournal:
    """A journal on disk. With `agent` it is opened for writing, by one process at a time."""

    def __init__(self, path: Path, agent: str | None = None, keep_intervals: int | None = None):
        self.path = path
        self._keep_intervals = keep_intervals
        self._lock: TextIO | None = None
        with self._explained("open"):
            if agent is None:
                self._db = sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro", uri=True)
            else:
                self._take_lock(agent)
                self._db = sqlite3.connect(path)
        try:
            with self._explained("open"):
                if agent is not None:
                    self._prepare(agent)
                self._check_format()
                about = dict(self._db.execute("SELECT key, value FROM about"))
            self.agent: str = about["agent"]
            self._pruned_before = int(about["pruned_before"])
            if agent not in (None, self.agent):
                raise JournalError(f"{path} is the journal of {self.agent}, not of {agent}")
        except JournalError:
            self.close()
            raise

    def _take_lock(self, agent: str) -> None:
        self.path.parent.mkdir(parents=True, exist_ok=True)
        self._lock = self.path.with_suffix(".lock").open("w")
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            self._lock.close()
            raise JournalError(
                f"{agent} is already running: another process holds {self.path}"
            ) from None

    def _prepare(self, agent: str) -> None:
        if self._db.execute("SELECT count(*) FROM sqlite_master").fetchone()[0] == 0:
            self._db.execute("PRAGMA journal_mode = WAL")
            with self._db:
                self._db.execute("BEGIN")
                self._db.execute(f"PRAGMA application_id = {_APPLICATION_ID}")
                self._db.execute(f"PRAGMA user_version = {FORMAT}")
                self._db.execute("CREATE TABLE about (key TEXT PRIMARY KEY, value TEXT NOT NULL)")
                self._db.execute(
                    "CREATE TABLE entries (kind TEXT, interval INTEGER, key TEXT,"
                    " data TEXT NOT NULL, PRIMARY KEY (kind, interval, key)) WITHOUT ROWID"
                )
                self._db.execute(
                    "INSERT INTO about VALUES ('agent', ?), ('pruned_before', '0')", (agent,)
                )
        self._db.execute("PRAGMA synchronous = FULL")
        self._db.execute("PRAGMA cache_size = -256")

    def _check_format(self) -> None:
        if self._db.execute("PRAGMA application_id").fetchone()[0] != _APPLICATION_ID:
            raise JournalError(f"{self.path} is not a peerwatt journal")
        found = self._db.execute("PRAGMA user_version").fetchone()[0]
        if found > FORMAT:
            raise JournalError(
                f"{self.path} has format {found}, and this release reads up to {FORMAT}. "
                "Upgrade peerwatt"
            )

    @contextmanager
    def _explained(self, action: str) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, OSError, json.JSONDecodeError) as error:
            remedy = ". Free some space" if "full" in str(error) or "space" in str(error) else ""
            raise JournalError(
                f"cannot {action} the journal {self.path}: {error}{remedy}"
            ) from None

    def write(self, records: Sequence[Record]) -> None:
        with self._explained("write"), self._db:
            for interval, kind, key, data in records:
                place = kind, interval, key
                if data is None:
                    self._db.execute(
                        "DELETE FROM entries WHERE kind = ? AND interval = ? AND key = ?", place
                    )
                else:
                    text = json.dumps(data, separators=(",", ":"))
                    self._db.execute("REPLACE INTO entries VALUES (?, ?, ?, ?)", (*place, text))
            if self._keep_intervals and records:
                self._prune(records[-1].interval - self._keep_intervals, self._keep_intervals)

    def _prune(self, before: int, keep: int) -> None:
        # In batches, as each pass reads the whole table. The latest entry of each kind stays: it
        # holds the state to resume from, however long the agent was off.
        if before < self._pruned_before + max(keep // 10, 1):
            return
        self._db.execute(
            "DELETE FROM entries WHERE interval < ?"
            " AND interval NOT IN (SELECT interval FROM entries WHERE kind = ?)"
            " AND interval NOT IN (SELECT max(interval) FROM entries GROUP BY kind)",
            (before, UNSETTLED),
        )
        self._db.execute("UPDATE about SET value = ? WHERE key = 'pruned_before'", (str(before),))
        self._pruned_before = before

    def _select(self, kind: str, clause: str, *values: Any) -> list[Record]:
        query = f"SELECT interval, key, data FROM entries WHERE kind = ? {clause}"
        with self._explained("read"):
            rows = self._db.execute(query, (kind, *values))
            return [Record(interval, kind, key, json.loads(data)) for interval, key, data in rows]

    def get(self, interval: int, kind: str, key: str = "") -> dict[str, Any] | None:
        found = self._select(kind, "AND interval = ? AND key = ?", interval, key)
        return found[0].data if found else None

    def entries(self, kind: str, interval: int | None = None) -> list[Record]:
        if interval is None:
            return self._select(kind, "ORDER BY interval, key")
        return self._select(kind, "AND interval = ? ORDER BY key", interval)

    def latest(self, kind: str) -> Record | None:
        found = self._select(kind, "ORDER BY interval DESC, key DESC LIMIT 1")
        return found[0] if found else None

    def pruned_before(self) -> int:
        return self._pruned_before

    def close(self) -> None:
        self._db.close()
        if self._lock is not None:
            self._lock.close()
