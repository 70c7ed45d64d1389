import json

import pytest
import tomli_w
from playwright.sync_api import expect

from tests.peerwatt.dashboard.watching import MARKUP, chart, figure, served, tab, until

HOMES = [
    {"id": "flat", "load": {"synthetic": "home", "annual_kwh": 3000, "seed": 1}},
    {"id": "shop", "load": {"synthetic": "home", "annual_kwh": 6000, "seed": 2}},
    {
        "id": "house",
        "load": {"synthetic": "home", "annual_kwh": 3000, "seed": 3},
        "pv": {"synthetic": "pv", "kwp": 5},
        "battery": {"capacity_kwh": 7, "power_kw": 2},
    },
]
STREET = {
    "name": MARKUP,
    "timezone": "Europe/Madrid",
    "step_minutes": 60,
    "buy_price": {"synthetic": "buy"},
    "sell_price": {"synthetic": "sell"},
    "homes": HOMES,
}


def test_a_community_is_watched_from_its_first_slot_to_its_bills(browser, tmp_path):
    path = tmp_path / "street.toml"
    path.write_text(tomli_w.dumps(STREET))
    command = "community", path, "--day", "2023-05-12", "--dashboard", "--pace", 3600, "--json"
    with served(*command) as client, tab(browser, client.link) as page:
        expect(figure(page, "Interval")).to_have_text("0 (last: 23)")
        expect(page.locator("h1")).to_have_text(MARKUP)
        expect(page.locator("#report")).to_contain_text("when the first day closes")
        page.get_by_label("Restart shop").click()
        expect(page.locator("#log")).to_contain_text("shop is online again")
        for index in range(1, 24):
            client.post("next")
            client.interval(index)

        expect(page.get_by_role("status")).to_have_text("Finished")
        prices, axes = chart(page, "Internal and grid prices")
        assert axes[1] == "Price (EUR/kWh)"
        assert len(prices["Buyers pay"]["y"]) == len(prices["Grid sells at"]["y"]) >= 24
        energy = chart(page, "Energy shared, imported and exported")[0]
        page.get_by_label("Member").select_option(label="house")
        assert len(chart(page, "State of charge")[0]["Battery"]["y"]) == 24
        meter = chart(page, "Schedule")[0]["Meter"]["y"]
        live = chart(page, "Dispatch")[0]["house"]["y"]
        assert live == pytest.approx([-kw for kw in meter], abs=1e-3)
        bill = page.locator(".choice table").inner_text()
        until(lambda: client.metrics()["intervals_total/agreed"] == 24)
        client.post("next", 409)
        client.await_line("until Ctrl-C")
        total = json.loads(client.interrupt())["total"]
    assert sum(energy["Shared"]["y"]) == pytest.approx(total["shared_kwh"], abs=1e-2)
    assert f"{total['members']['house']['cost']:.2f}" in bill
