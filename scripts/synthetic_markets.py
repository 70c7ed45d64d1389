"""Seeded, synthetic markets for property tests and benchmarks."""

import random
from typing import Any

_KINDS = ["generator", "load", "flexible", "pv", "ess", "microgrid", "grid"]
_WEIGHTS = [3, 3, 1, 1, 1, 2, 0.4]


def random_market(
    seed: int,
    agents: int | None = None,
    *,
    intervals: int = 1,
    power_decades: float = 2.0,
    price_decades: float = 1.0,
    linear_share: float = 0.2,
) -> dict[str, Any]:
    """A scenario with every kind of asset, and 4 to 64 agents unless told.

    Its units of power and price each vary over five decades from seed to seed. Within the market,
    sizes spread over `power_decades` and costs over `price_decades`.
    """
    draw = random.Random(seed)
    count = agents or draw.randint(4, 64)
    unit_power, unit_price = 10 ** draw.uniform(-2, 3), 10 ** draw.uniform(-2, 3)

    def profile(peak: float) -> list[float]:
        return [peak * draw.uniform(0.5, 1) for _ in range(intervals)]

    def asset(kind: str) -> dict[str, Any]:
        size = unit_power * 10 ** (power_decades * draw.uniform(-0.5, 0.5))
        price = unit_price * 10 ** (price_decades * draw.uniform(-0.5, 0.5))
        slope = price / size * draw.uniform(0.1, 1)
        keys: dict[str, Any]
        match kind:
            case "generator":
                keys = {"p_min": draw.choice([0, 0, 0, size / 2]), "p_max": 2.5 * size}
                keys |= {"cost_a": 0 if draw.random() < linear_share else slope, "cost_b": price}
            case "load":
                keys = {"demand": profile(size)}
            case "flexible":
                keys = {"kind": "load", "demand": profile(size), "demand_min": size / 5}
                keys |= {"cost_a": slope, "cost_b": 2 * price}
            case "pv":
                keys = {"available": profile(size / 2), "benefit": price * size / 4}
            case "ess":
                keys = {"p_charge": size / 2, "p_discharge": size / 2, "value": price}
                keys |= {"elasticity": 1 / slope, "capacity": size * draw.uniform(0.2, 2)}
            case "grid":
                keys = {"buy_price": price, "sell_price": 0.6 * price, "p_max": size}
            case _:
                keys = {"assets": [asset("load"), asset("pv"), asset("ess")]}
        return {"kind": kind, **keys}

    kinds = ["generator", "load", *draw.choices(_KINDS, _WEIGHTS, k=count - 2)]
    return {
        "name": f"synthetic-{seed}",
        "intervals": intervals,
        "agents": [{"id": f"A{at}", **asset(kind)} for at, kind in enumerate(kinds)],
    }


def with_random_links(market: dict[str, Any], seed: int, most_fee: float = 0.0) -> dict[str, Any]:
    """The same market on a random tree plus as many links again, with fees up to `most_fee`."""
    draw = random.Random(seed)
    names = [agent["id"] for agent in market["agents"]]
    pairs = {(draw.choice(names[:at]), names[at]) for at in range(1, len(names))}
    for _ in names:
        first, second = sorted(draw.sample(range(len(names)), 2))
        pairs.add((names[first], names[second]))
    links = [{"between": list(pair), "fee": draw.uniform(0, most_fee)} for pair in sorted(pairs)]
    return market | {"links": links}


def repeated(market: dict[str, Any], copies: int) -> dict[str, Any]:
    """Many copies of each agent: a larger market with the same prices."""
    agents = [
        agent | {"id": f"{agent['id']}-{copy}"}
        for copy in range(copies)
        for agent in market["agents"]
    ]
    return market | {"agents": agents}
