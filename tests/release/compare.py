"""Each function lists, by name, what a release had and today's code has lost. Additions pass."""

import json
from collections import defaultdict

POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")
JSON_TYPES = {dict: "object", list: "array", str: "string", bool: "boolean", type(None): "null"}
# Counts by reason, whose keys depend on what happened to arrive late.
COUNTERS = {"dropped"}
# A release gave these even where they meant nothing, and they are now null there.
MAY_BE_NULL = {"saving_share"}


def shape(document):
    """The JSON types at each path. The items of an array share one path."""
    found = defaultdict(set)

    def visit(value, path):
        found[path].add(JSON_TYPES.get(type(value), "number"))
        if isinstance(value, list):
            for item in value:
                visit(item, f"{path}[]")
        elif isinstance(value, dict) and path.rpartition(".")[2] not in COUNTERS:
            for key, item in value.items():
                visit(item, f"{path}.{key}")

    visit(document, "")
    return found


def lost_fields(old, new):
    before, now = shape(old), shape(new)
    lost = []
    for path, types in before.items():
        if path not in now:
            # A list of warnings may be empty, but an empty list of objects would hide their fields.
            if not path.endswith("[]") or "object" in types:
                lost.append(f"{path} is gone")
        elif path.rpartition(".")[2] in MAY_BE_NULL and now[path] == {"null"}:
            continue
        elif (was := types - {"null"}) and was != now[path] - {"null"}:
            lost.append(f"{path} was {'/'.join(sorted(was))}, is {'/'.join(sorted(now[path]))}")
    return lost


def lost_parameters(where, old, new):
    now = {one["name"]: (position, one) for position, one in enumerate(new)}
    for position, before in enumerate(old):
        name = before["name"]
        if name not in now:
            yield f"{where}({name}) is gone"
            continue
        place, after = now.pop(name)
        if after["kind"] != before["kind"]:
            yield f"{where}({name}) was {before['kind']}, is {after['kind']}"
        elif before["kind"] in POSITIONAL and place != position:
            yield f"{where}({name}) has moved"
        if "default" in before and ("default" not in after or differ(before, after, "default")):
            yield f"{where}({name}) no longer defaults to {before['default']!r}"
    for name, (_, added) in now.items():
        if "default" not in added and not added["kind"].startswith("VAR_"):
            yield f"{where}({name}) is new and required"


def differ(before, after, key):
    # NaN is a default too, and is not equal to itself.
    return before[key] != after[key] and repr(before[key]) != repr(after[key])


def lost_names(old, new):
    lost = []
    for name, before in old.items():
        if (after := new.get(name)) is None:
            lost.append(f"{name} is gone")
            continue
        lost += lost_parameters(name, before.get("signature", []), after.get("signature", []))
        bases = after.get("bases", ())
        lost += [f"{name} is no {base}" for base in before.get("bases", ()) if base not in bases]
        members = after.get("members", {})
        for member, signature in before.get("members", {}).items():
            if member not in members:
                lost.append(f"{name}.{member} is gone")
            elif (signature is None) != (members[member] is None):
                lost.append(f"{name}.{member} has changed between method and attribute")
            elif signature is not None:
                lost += lost_parameters(f"{name}.{member}", signature, members[member])
    return lost


def lost_flags(old, new):
    lost = [f"{command} is gone" for command in old if command not in new]
    for command in old.keys() & new.keys():
        for flag, after in new[command].items():
            if after["required"] and not old[command].get(flag, {}).get("required"):
                lost.append(f"{command} {flag} is now required")
        for flag, before in old[command].items():
            where = f"{command} {flag}"
            if (after := new[command].get(flag)) is None:
                lost.append(f"{where} is gone")
                continue
            if before["is_flag"] != after["is_flag"] or before["repeats"] > after["repeats"]:
                lost.append(f"{where} takes other values")
            if not before["required"] and differ(before, after, "default"):
                lost.append(f"{where} no longer defaults to {before['default']!r}")
            if before["choices"] and after["choices"]:
                gone = [choice for choice in before["choices"] if choice not in after["choices"]]
                lost += [f"{where} refuses {choice}" for choice in gone]
    return sorted(lost)


def lost_keys(old, new):
    """Models move and are renamed, so each is held against whichever is now most like it."""
    lost = []
    for model, keys in old.items():
        gone = min((set(keys) - set(others) for others in new.values()), key=len)
        lost += [f"{model.rpartition('.')[2]}{key}: no longer" for key in sorted(gone)]
    return lost


def printed_json(done):
    assert done["status"] == 0, done["stderr"]
    return json.loads(done["stdout"])
