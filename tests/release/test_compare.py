"""The comparisons name each loss, and let additions pass."""

from tests.release.compare import lost_fields, lost_flags, lost_keys, lost_names
from tests.release.probe import describe_class, signature


def test_fields():
    old = {"days": [{"cost": 1, "note": None}], "price": 0.5, "warnings": ["late"]}
    assert not lost_fields(old, {**old, "days": [{"cost": 2.5, "note": "", "new": 1}]})
    assert not lost_fields(old, {**old, "warnings": []})
    assert lost_fields(old, {**old, "days": [{"note": None}], "price": "0.5"}) == [
        ".days[].cost is gone",
        ".price was number, is string",
    ]
    assert ".days[] is gone" in lost_fields(old, {**old, "days": []})


def test_parameters():
    def lost(function):
        old = {"run": {"signature": signature(lambda a, b=1, *, c=2: None)}}
        return lost_names(old, {"run": {"signature": signature(function)}})

    assert lost(lambda a, b=1, d=0, *, e=0, c=2: None) == []
    assert lost(lambda a, b=1: None) == ["run(c) is gone"]
    assert lost(lambda a, d=0, b=1, *, c=2: None) == ["run(b) has moved"]
    assert lost(lambda a, b=1, *, c=3: None) == ["run(c) no longer defaults to 2"]
    assert lost(lambda a, b=1, *, c=2, d: None) == ["run(d) is new and required"]
    assert lost(lambda a, *, b=1, c=2: None) == [
        "run(b) was POSITIONAL_OR_KEYWORD, is KEYWORD_ONLY"
    ]


def test_classes():
    def described(*bases, **members):
        return {"Result": describe_class(type("R", bases, {"__module__": "peerwatt", **members}))}

    old = described(ValueError, price=property(), save=lambda self, folder: None)
    assert lost_names(old, {}) == ["Result is gone"]
    assert lost_names(old, described(Exception, save=lambda self: None)) == [
        "Result is no ValueError",
        "Result.price is gone",
        "Result.save(folder) is gone",
    ]


def test_flags():
    flag = {"required": False, "default": "a", "choices": "ab", "is_flag": False, "repeats": False}
    old = {"run": {"--seed": flag, "--method": flag}, "solve": {}}
    assert lost_flags(old, {"run": {"--method": flag | {"choices": "ac"}, "--new": flag}}) == [
        "run --method refuses b",
        "run --seed is gone",
        "solve is gone",
    ]


def test_keys():
    old = {"old.Hosts": [".hosts", ".links"]}
    assert not lost_keys(old, {"new.Machines": [".hosts", ".links", ".new"]})
    assert lost_keys(old, {"new.Machines": [".hosts"], "new.Contract": [".tariff"]}) == [
        "Hosts.links: no longer"
    ]
