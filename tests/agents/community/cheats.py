"""Homes that misstate what they send, and a way to bill a street that has one."""

from datetime import date

import numpy as np

from peerwatt.agents.community import messages as wire
from peerwatt.agents.community.home import HomeAgent
from peerwatt.agents.runtime.machine import Send
from peerwatt.agents.runtime.sim import Simulation
from peerwatt.studies.community.participants import community_participants
from peerwatt.studies.community.scenario import load_community

# What becomes of each profile that a home offers.
SHADINGS = {
    "none of it": lambda kwh: 0 * kwh,
    "half": lambda kwh: 0.5 * kwh,
    "half as much again": lambda kwh: 1.5 * kwh,
    "0.5 kWh less": lambda kwh: kwh - 0.5,
    "0.5 kWh more": lambda kwh: kwh + 0.5,
}
# What becomes of its meter alone, given the grid's price.
UNDERSTATEMENTS = {
    "5% less": lambda kwh, price: kwh - 0.05 * np.abs(kwh),
    "20% less": lambda kwh, price: kwh - 0.2 * np.abs(kwh),
    "half": lambda kwh, price: kwh - 0.5 * np.abs(kwh),
    "no purchases": lambda kwh, price: np.minimum(kwh, 0),
    "all bought in the cheapest hour": lambda kwh, price: (
        np.minimum(kwh, 0) + np.maximum(kwh, 0).sum() * (np.arange(len(kwh)) == price.argmin())
    ),
}


class Cheat(HomeAgent):
    def __init__(self, config, journal):
        super().__init__(config, journal)
        self.shade = SHADINGS.get(config.get("shading"))
        self.understate = UNDERSTATEMENTS.get(config.get("understatement"))

    def _ask(self, phase, message, now):
        super()._ask(phase, message, now)
        if self.shade and isinstance(message, wire.Offer | wire.Answer):
            message = message._replace(net_kwh=wire.profile(self.shade(np.array(message.net_kwh))))
        if self.understate and isinstance(message, wire.Offer):
            message = message._replace(flexible=True)
        if self.understate and isinstance(message, wire.Readings):
            metered = np.array(message.metered_kwh)
            alone = self.understate(metered + (message.claim_kwh or 0), self._house.day.buy_price)
            message = message._replace(claim_kwh=wire.profile(alone - metered))
        return [Send(self._coordinator, message)]


def cents_billed(scenario, first_day, days, member=None, **cheat):
    """Each home's statements, added up."""
    agents = community_participants(load_community(scenario), date.fromisoformat(first_day), days)
    for place, agent in enumerate(agents):
        if agent.name == member:
            agents[place] = agent._replace(factory=f"{__name__}:Cheat", config=agent.config | cheat)
    sim = Simulation(agents)
    for interval in range(len(agents[0].config["timetable"]["clock_minutes"])):
        sim.run_interval(interval)
    settlements = sim.journals["coordinator"].entries("settlement")
    homes = agents[0].config["members"]
    return {home: sum(sum(day.data["cents"][home]) for day in settlements) for home in homes}
