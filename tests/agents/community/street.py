"""A small community for tests: every kind of device, on hourly slots."""

CAR = {"capacity_kwh": 45, "power_kw": 7.4, "soc_min": 0.2, "v2g": True}


def load(seed):
    return {"synthetic": "home", "annual_kwh": 4000, "seed": seed}


def street(**settings):
    washer = {"name": "washer", "power_kw": [2, 1], "minutes": 120, "window": ["08:00", "22:00"]}
    homes = [
        {
            "id": "sun",
            "load": load(1),
            "pv": {"synthetic": "pv", "kwp": 6},
            "battery": {"capacity_kwh": 7, "power_kw": 2},
        },
        {"id": "car", "load": load(2), "ev": CAR | {"away": ["15:00", "23:00"], "trip_kwh": 8}},
        {"id": "wash", "load": load(3), "appliances": [washer], "connection_kw": 4.6},
        {"id": "plain", "load": load(4)},
        {"id": "roof", "pv": {"synthetic": "pv", "kwp": 2}},
    ]
    prices = {"buy_price": {"synthetic": "buy"}, "sell_price": {"synthetic": "sell"}}
    return {"name": "street", "day": "2023-05-12", **prices, "homes": homes} | settings
