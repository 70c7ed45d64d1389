import json
import random
from datetime import date

import numpy as np
import pytest
import tomli_w

from peerwatt.agents.community import messages as wire
from peerwatt.agents.runtime.sim import Simulation
from peerwatt.scenario.faults import load_plan
from peerwatt.studies.community.accounts import Accountant
from peerwatt.studies.community.participants import community_participants
from peerwatt.studies.community.scenario import load_community
from tests.agents.community.street import street

MEMBERS = ["sun", "car", "wash", "plain", "roof"]


class Street:
    def __init__(self, faults=(), days=1, seed=0, first_interval=0, **settings):
        self.agents = community_participants(
            load_community(street(**settings)),
            date(2023, 5, 12),
            days,
            first_interval=first_interval,
        )
        plan = load_plan(faults, ["coordinator", *MEMBERS], 24 * days)
        self.heard = []
        self.sim = Simulation(self.agents, plan, seed=seed, wire=True, watcher=self.heard.append)
        self.accountant = Accountant(self.agents, verify=False)

    def run(self, first=0):
        self.accounts = []
        for day in self.accountant.timetable.days:
            for interval in day.intervals:
                if interval >= first:
                    self.sim.run_interval(interval)
            self.accounts.append(self.accountant.close(day, self.sim.journals.get))
        self.account = self.accounts[0]
        return self

    def entry(self, agent, kind, interval=0):
        return self.sim.journals[agent].get(interval, kind)

    def statuses(self, home, slots=24):
        return [self.entry(home, "slot", interval)["status"] for interval in range(slots)]

    def absences(self, home, day=0):
        return np.flatnonzero(~self.accounts[day].books.present[MEMBERS.index(home)]).tolist()

    def at_grid_prices(self):
        books = self.account.books
        prices = np.where(books.metered_kwh > 0, books.buy_price, books.sell_price)
        return 100 * books.metered_kwh * prices


def fault(kind, agent, interval, **more):
    return {"kind": kind, "agent": agent, "interval": interval, **more}


@pytest.fixture(scope="module")
def clean():
    return Street().run()


def test_each_home_is_sent_the_bill_that_the_study_reports(clean):
    settlement = clean.account.settlement
    assert settlement.line_cents[:, 1].any()
    for row, member in enumerate(MEMBERS):
        _, *cents, provisional = clean.entry(member, "statement").values()
        assert cents == [*settlement.line_cents[row], settlement.guarantee_cents[row]]
        assert not provisional


def test_a_home_buys_intraday_only_below_its_own_limit(clean):
    homes = street()["homes"]
    homes[3]["bid_price"] = 0.12
    for books, limited in (
        (Street(homes=homes).run().account.books, True),
        (clean.account.books, False),
    ):
        assert (books.auction_price[books.intraday_kwh[3] > 0].max() <= 0.12) == limited


def test_a_config_is_plain_data_about_its_own_agent_alone(clean):
    coordinator, *homes = (agent.config for agent in clean.agents)
    assert not any(word in json.dumps(coordinator) for word in ("load_kwh", "battery", "washer"))
    for member, config in zip(MEMBERS, homes, strict=True):
        assert json.loads(json.dumps(config)) == config and tomli_w.dumps(config)
        assert [other for other in MEMBERS if f'"{other}"' in json.dumps(config)] == [member]


def test_the_default_forecast_never_reads_the_future(clean):
    changed = Street()
    for agent in changed.agents[1:4]:
        agent.config["load_kwh"][12:] = [3.0] * 12
        changed.sim.restart(agent.name)
    changed.run()
    assert changed.entry("coordinator", "plan") == clean.entry("coordinator", "plan")
    same = [
        changed.entry("coordinator", "auction", slot) == clean.entry("coordinator", "auction", slot)
        for slot in range(14)
    ]
    assert same == [True] * 13 + [False]


def test_lost_late_and_repeated_messages_change_no_bill(clean):
    links = [
        {"kind": "loss", "rate": 0.2},
        {"kind": "delay", "rate": 0.3, "seconds": 0.3},
        {"kind": "duplicate", "rate": 0.3},
        {"kind": "broker-restart", "interval": 0, "round": 5},
    ]
    rough = Street(links).run()
    assert rough.entry("coordinator", "settlement") == clean.entry("coordinator", "settlement")
    assert rough.sim.now > 10 * clean.sim.now


def test_a_home_killed_in_the_negotiation_pays_grid_prices_and_the_rest_go_on():
    run = Street(
        [fault("kill", "car", 0, round=3)], forecast="perfect", settlement="published"
    ).run()
    bills, books = run.account.settlement.bill_cents, run.account.books
    assert run.absences("car") == list(range(24)) and run.absences("sun") == []
    assert bills[1] == pytest.approx(run.at_grid_prices()[1].sum(), abs=1)
    assert books.metered_kwh[1].sum() == pytest.approx(
        run.account.devices["load_kwh"][1].sum() + 8 / 0.95
    )
    others = [0, 2, 3, 4]
    assert (bills[others] <= 100 * run.account.cost_alone[others] + 1e-3).all()
    assert bills[others].sum() < 100 * run.account.cost_alone[others].sum() - 10
    assert run.entry("coordinator", "settlement")["unread"] == ["car"]


def test_a_restarted_home_returns_to_its_position_with_its_charge(clean):
    run = Street([fault("kill", "sun", 10), fault("restart", "sun", 13)]).run()
    assert run.statuses("sun") == ["traded"] * 10 + ["unmanaged"] * 3 + ["traded"] * 11
    assert run.absences("sun") == [10, 11, 12]
    charge = run.account.devices["battery_soc"][0]
    assert charge[9:13] == pytest.approx([clean.account.devices["battery_soc"][0, 9]] * 4)
    assert (run.account.settlement.day_ahead_kwh == clean.account.books.day_ahead_kwh)[0, 13:].all()


@pytest.mark.parametrize("slot", [9, 12, 15])
def test_an_appliance_runs_once_however_its_agent_restarts(slot):
    faults = [fault("kill", "wash", slot), fault("restart", "wash", slot + 1)]
    used = Street(faults).run().account.devices["appliance_kwh"][2]
    assert np.trim_zeros(used.round(9)).tolist() == [2, 1]


def test_homes_are_alone_while_the_coordinator_is_down_and_it_resumes_from_its_journal():
    faults = [fault("kill", "coordinator", 8), fault("restart", "coordinator", 14)]
    run, clean = (Street(plan, settlement="published").run() for plan in (faults, ()))
    assert run.statuses("car") == ["traded"] * 8 + ["unconfirmed"] + ["alone"] * 5 + ["traded"] * 10
    assert run.entry("coordinator", "plan") == clean.entry("coordinator", "plan")
    settlement = run.account.settlement
    assert settlement.slot_cents[:, 8:14].sum(axis=1) == pytest.approx(
        run.at_grid_prices()[:, 8:14].sum(axis=1), abs=2
    )
    assert run.entry("coordinator", "settlement")["grid_cents"] == settlement.grid_cents.sum()


def test_a_coordinator_that_died_negotiating_plans_the_rest_of_the_day():
    faults = [fault("kill", "coordinator", 0, round=4), fault("restart", "coordinator", 3)]
    run = Street(faults, forecast="perfect").run()
    assert run.entry("coordinator", "plan")["interval"] == 3
    assert run.absences("wash") == [0, 1, 2]
    assert not run.account.settlement.line_cents[:, 1].any()
    assert run.account.settlement.bill_cents.sum() < 100 * run.account.cost_alone.sum() - 10


def test_a_day_that_ended_without_the_coordinator_is_settled_when_it_returns():
    faults = [fault("kill", "coordinator", 20), fault("restart", "coordinator", 26)]
    run = Street(faults, days=2).run()
    for row, member in enumerate(MEMBERS):
        _, *cents, provisional = run.entry(member, "statement").values()
        assert sum(cents) == run.account.settlement.bill_cents[row] and not provisional


def test_a_home_that_died_in_its_first_slot_sends_that_days_readings_when_it_returns():
    died = fault("kill", "sun", 0, stage="voted", after_effects=1)
    run = Street([died, fault("restart", "sun", 26)], days=2).run()
    assert run.entry("coordinator", "settlement")["unread"] == []
    assert not run.entry("sun", "statement")["provisional"]


def test_a_partition_heals_in_the_next_slot():
    cut = {"kind": "partition", "agent": "car", "interval": 5, "last_interval": 8}
    run = Street([cut]).run()
    assert run.absences("car") == [5, 6, 7, 8]
    assert run.absences("sun") == []


def random_faults(seed):
    draw = random.Random(seed)
    faults = [
        {"kind": "loss", "rate": draw.choice([0, 0.1, 0.4])},
        {"kind": "duplicate", "rate": 0.2},
    ]
    for _ in range(draw.randint(1, 5)):
        kind = draw.choice(["kill", "restart", "restart", "pause", "partition"])
        when = draw.choice(
            [{}, {"round": draw.choice([1, 2, 8])}, {"stage": "voted"}, {"stage": "commit"}]
        )
        agent = draw.choice(["coordinator", "coordinator", *MEMBERS])
        faults.append(fault(kind, agent, draw.choice([0, 0, 1, 11, 23, 24, 25]), **when))
    return faults


@pytest.mark.parametrize("seed", range(6))
def test_under_random_faults_promises_and_devices_hold(seed):
    run = Street(random_faults(seed), days=2, seed=seed).run()
    for account in run.accounts:
        settlement, devices = account.settlement, account.devices
        assert (
            settlement.bill_cents.sum() == (settlement.grid_cents + settlement.margin_cents).sum()
        )
        assert account.books.intraday_kwh.sum(axis=0) == pytest.approx(0, abs=1e-9)
        assert np.trim_zeros(devices["appliance_kwh"][2].round(9)).tolist() == [2, 1]
        assert devices["ev_soc"][1, 14] >= 0.2 + 8 / 45 - 1e-6
        assert not devices["ev_kwh"][1, 15:23].any()
        for row, member in enumerate(MEMBERS):
            for slot, interval in enumerate(account.day.intervals):
                own = run.entry(member, "slot", interval)
                if own and own["status"] == "traded":
                    assert account.books.present[row, slot]
                    assert own.get("intraday_kwh", 0) == account.books.intraday_kwh[row, slot]
                if own:
                    assert own["metered_kwh"] == pytest.approx(account.books.metered_kwh[row, slot])


def test_on_a_wall_clock_a_community_can_start_at_noon_on_live_readings():
    run = Street(first_interval=470_000, days=2)
    live = {"sun": {"load_kw": 1.5, "generation_kw": 0.25, "battery_soc": 0.8}}
    report = run.sim.run_interval(470_012, live)["sun"]
    assert report.status == "traded"
    assert (report.load_kwh, report.available_kwh) == (1.5, 0.25)
    flow = report.flow_kwh["battery"]
    assert report.stored_kwh["battery"] == pytest.approx(5.6 + min(flow * 0.95, flow / 0.95))
    setpoint = next(h.notice for h in run.heard if (h.agent, h.notice.kind) == ("sun", "setpoint"))
    assert setpoint.power == pytest.approx(1.25 + setpoint.stores_kw["battery"])
    assert run.sim.run_interval(470_030)["sun"].status == "traded"
    assert run.sim.run_interval(470_048)["sun"].to_dict() == {"status": "no_data"}


@pytest.mark.parametrize(
    "message",
    [
        wire.Offer(0, True, (1.0,) * 23),
        wire.Offer(0, True, (1e20,) * 24),
        wire.Answer(0, 7, True, ()),
        wire.Bid(0, 1e20, None),
        wire.Bid(10**9, 1.0, None),
        wire.Readings(3, (0.0,) * 24),
        wire.Fill(0, True, 1.0, 0.1),
    ],
)
def test_the_coordinator_counts_and_drops_what_is_unfit(message):
    coordinator = Street().sim.machine("coordinator")
    assert coordinator.receive("sun", message, 0.0) == []
    assert coordinator.dropped.total() == 1
