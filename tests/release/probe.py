"""Describes whichever peerwatt is first on the path: `probe.py NAME`, with JSON in and out.

It runs under a release and under today's code alike, so it names no module but `peerwatt` and
`peerwatt.cli`.
"""

import contextlib
import enum
import inspect
import io
import json
import re
import sys
from collections import deque
from collections.abc import Mapping
from dataclasses import fields as dataclass_fields
from dataclasses import is_dataclass
from pathlib import Path
from typing import Literal, get_args, get_origin
from unittest import mock

import peerwatt
import peerwatt.cli

PACKAGES = {"peerwatt", "agents", "broker", "market", "configs"}
PROTOCOLS = {"__getitem__", "__iter__", "__len__", "__contains__", "__enter__", "__call__"}


def is_ours(cls):
    return cls.__module__.partition(".")[0] in PACKAGES


def plain(value):
    """A default, in words that do not depend on where its class lives."""
    if isinstance(value, enum.Enum):
        return plain(value.value)
    if isinstance(value, tuple | list):
        return [plain(item) for item in value]
    if isinstance(value, Path | range):
        return str(value)
    return value if isinstance(value, str | int | float | None) else "an object"


def signature(function):
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:
        return []
    return [
        {"name": one.name, "kind": one.kind.name}
        | ({} if one.default is one.empty else {"default": plain(one.default)})
        for one in parameters
        if one.name != "self"
    ]


def members(cls, instance=None):
    """Each public name, with its signature if it is a method."""
    names = {name for base in cls.__mro__ if is_ours(base) for name in vars(base)}
    names |= {*getattr(cls, "model_fields", ()), *getattr(instance, "__dict__", ())}
    fields = {field.name for field in dataclass_fields(cls)} if is_dataclass(cls) else set()
    found = {}
    for name in sorted(names | fields):
        if name in PROTOCOLS:
            found[name] = None
        elif not name.startswith("_") and name != "model_config":
            member = None if name in fields else getattr(cls, name, None)
            is_method = inspect.isfunction(member) or inspect.ismethod(member)
            found[name] = signature(member) if is_method else None
    return found


def describe_class(cls, instance=None):
    public = [name for name in peerwatt.__all__ if getattr(peerwatt, name) in cls.__mro__]
    builtin = [base.__name__ for base in cls.__mro__ if base.__module__ == "builtins"]
    return {
        "signature": [] if issubclass(cls, enum.Enum) else signature(cls),
        "members": members(cls, instance),
        "bases": public + builtin,
    }


def results(inputs, out):
    """What a program gets from each function."""
    inputs, out = Path(inputs), Path(out)
    market = peerwatt.open_omie(inputs / "omie", units=inputs / "LISTA_UNIDADES.csv")
    run = peerwatt.run("puerto-carreno", runtime="sim", verify=True, out=out / "run")
    trip = [{"kind": "trip", "agent": "MG3"}]
    return {
        "run()": run,
        "solve()": peerwatt.solve("puerto-carreno"),
        "load_scenario()": peerwatt.load_scenario("starter"),
        "audit()": peerwatt.audit(out / "run"),
        "chaos()": peerwatt.chaos("puerto-carreno", 1),
        "read_series()": peerwatt.read_series(inputs / "curve.csv"),
        "compute_bill()": peerwatt.compute_bill(inputs / "curve.csv", ["factory"], optimize=True),
        "run_community()": peerwatt.run_community(inputs / "street.toml", runtime="sim"),
        "run_hybrid()": peerwatt.run_hybrid(inputs / "hybrid.toml", runtime="sim"),
        "simulate_frequency()": peerwatt.simulate_frequency(
            "puerto-carreno", events=trip, seconds=5
        ),
        "run_vpp()": peerwatt.run_vpp("five-prosumers", days=2, sweep={"vat": [0.1, 0.21]}),
        "write_bundles()": peerwatt.write_bundles("starter", "rehearsal", out / "deployment"),
        "open_omie()": market,
        "open_omie().prices()": market.prices(),
        "open_omie().stats()": market.stats(),
        "open_omie().curves()": market.curves(1),
        "open_omie().technology()": market.technology(),
        "open_omie().units()": market.units(),
        "open_omie().whatif()": market.whatif(scale=0.5, technology="nuclear"),
    }


def handed_out(value):
    """The steps that lead on from a value: a name is an attribute, and a list holds a key."""
    if is_ours(type(value)) and not isinstance(value, enum.Enum):
        found = members(type(value), value).items()
        return [name for name, method in found if method is None and name not in PROTOCOLS]
    if isinstance(value, Mapping):
        return [[key] for key in list(value)[:20] if isinstance(key, str | int)]
    if isinstance(value, list | tuple):
        return [[index] for index in range(min(len(value), 20))]
    return []


def follow(value, step):
    return value[step[0]] if isinstance(step, list) else getattr(value, step)


def find_routes(roots):
    """The shortest way to an instance of each class."""
    routes, seen = [[[name]] for name in roots], set()
    queue = deque(([[name]], value) for name, value in roots.items())
    while queue:
        route, value = queue.popleft()
        if is_ours(type(value)):
            if type(value) in seen:
                continue
            seen.add(type(value))
            routes += [route] * (len(route) > 1)
        for step in handed_out(value):
            # Some properties apply to only some instances.
            with contextlib.suppress(Exception):
                queue.append(([*route, step], follow(value, step)))
    return routes


def api(inputs, out, routes=None):
    """Classes that are not exported are known by the way to them, since their names may change."""
    found = {}
    for name in peerwatt.__all__:
        value = getattr(peerwatt, name)
        is_class = inspect.isclass(value)
        found[name] = describe_class(value) if is_class else {"signature": signature(value)}
    roots = results(inputs, out)
    routes = routes or find_routes(roots)
    for route in routes:
        (name,), *steps = route
        value = roots[name]
        name += "".join(f".{step}" if isinstance(step, str) else str(step) for step in steps)
        with contextlib.suppress(AttributeError, LookupError):
            for step in steps:
                value = follow(value, step)
            found[name] = describe_class(type(value), value)
            for member, method in found[name]["members"].items():
                with contextlib.suppress(Exception):
                    table = getattr(value, member) if method is None else None
                    if type(table).__name__ == "DataFrame":
                        columns = dict.fromkeys(map(str, table.columns))
                        found[f"{name}.{member}"] = {"members": columns}
    return {"names": found, "routes": routes}


def main(*arguments):
    printed, errors, status = io.StringIO(), io.StringIO(), 0
    with contextlib.redirect_stdout(printed), contextlib.redirect_stderr(errors):
        try:
            peerwatt.cli.main(list(arguments))
        except SystemExit as stop:
            status = stop.code or 0
    return {"status": status, "stdout": printed.getvalue(), "stderr": errors.getvalue()}


def choices(parameter):
    # Older typers have click's types, and newer ones their own.
    if hasattr(parameter, "type"):
        return list(getattr(parameter.type, "choices", ()))
    kind = parameter.type_descriptor.annotation
    if isinstance(kind, enum.EnumType):
        return list(kind)
    return get_args(kind) if get_origin(kind) is Literal else []


def describe_command(name, command):
    found, position = {}, 0
    for one in command.params:
        facts = {
            "required": one.required,
            "default": plain(one.default),
            "choices": plain(choices(one)),
            "is_flag": getattr(one, "is_flag", False),
            "repeats": one.multiple or one.nargs == -1,
        }
        if one.param_type_name == "argument":
            position += 1
            found[f"argument {position}"] = facts
        else:
            found |= dict.fromkeys([*one.opts, *one.secondary_opts], facts)
    yield name, found
    for word, inner in getattr(command, "commands", {}).items():
        yield from describe_command(f"{name} {word}", inner)


def flags():
    import typer

    found = {}
    for name in re.findall(r"^  ([a-z][\w-]*) ", main("--help")["stdout"], re.MULTILINE):
        with mock.patch.object(typer.Typer, "__call__", autospec=True) as called:
            main(name, "--help")
        found.update(describe_command(name, typer.main.get_command(called.call_args.args[0])))
    return found


def schema_keys(schema, definitions, path=""):
    if "$ref" in schema:
        schema = definitions[schema["$ref"].rpartition("/")[2]]
    for choice in schema.get("enum", [schema["const"]] if "const" in schema else []):
        yield f"{path} = {choice!r}"
    properties = schema.get("properties", {})
    if "const" in properties.get("kind", {}):
        path += f"<{properties['kind']['const']}>"
    for key, inner in properties.items():
        yield f"{path}.{key}"
        if key not in schema.get("required", ()):
            yield f"{path}.{key} may be left out"
        yield from schema_keys(inner, definitions, f"{path}.{key}")
    for word in ("items", "additionalProperties"):
        if isinstance(schema.get(word), dict):
            yield from schema_keys(schema[word], definitions, f"{path}[]")
    for word in ("anyOf", "oneOf", "allOf"):
        for inner in schema.get(word, ()):
            yield from schema_keys(inner, definitions, path)


def file_keys():
    """The keys of each kind of file that has been read. Only users' files refuse unknown keys."""
    from pydantic import BaseModel

    models, queue = set(), [BaseModel]
    while queue:
        queue += (model := queue.pop()).__subclasses__()
        if is_ours(model) and model.model_config.get("extra") == "forbid":
            models.add(model)
    found = {}
    for model in models:
        schema = model.model_json_schema()
        keys = sorted(set(schema_keys(schema, schema.get("$defs", {}))))
        found[f"{model.__module__}.{model.__name__}"] = keys
    return found


def commands(lines):
    """Many commands in one process, which spares their imports."""
    return {name: main(*line) for name, line in lines.items()}


def command_line(lines):
    return {"printed": commands(lines), "flags": flags(), "keys": file_keys()}


if __name__ == "__main__":
    probes = {"api": api, "commands": commands, "command_line": command_line}
    found = probes[sys.argv[1]](**json.load(sys.stdin))
    sites = {
        str(Path(module.__file__).resolve().parents[1])
        for name in PACKAGES
        if (module := sys.modules.get(name)) and module.__file__
    }
    print(json.dumps({"found": found, "imported_from": sorted(sites)}))
