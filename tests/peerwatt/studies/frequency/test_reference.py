"""Puerto Carreño: the reference figures, closed forms and an independent integration."""

from functools import cache

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from peerwatt.studies.frequency.study import simulate_frequency
from tests.peerwatt.studies.frequency.cases import respond, step, trip

PRICE = 0.316471
VALUES = np.array([0.26, 0.30, 0.36])
STORED = 3 * (PRICE - VALUES)
GOVERNOR_MW_PER_HZ = 25 * 5.5 / 60


@cache
def compared(power):
    return simulate_frequency("puerto-carreno", events=[step("MG3", power)]).controls


@pytest.mark.parametrize(
    ("power", "control", "peak", "final", "pv", "curtailed"),
    [
        (-1.0, "none", 1.48, 0.436, 0.900, 0),
        (-1.0, "droop", 0.79, 0.364, 0.800, 3.5),
        (-1.0, "price", 0.60, 0.136, 0.900, 0.11),
        (-1.3, "none", 2.88, 0.567, 0.900, 0),
        (-1.3, "droop", 1.07, 0.471, 0.768, 4.7),
        (-1.3, "price", 0.85, 0.261, 0.886, 0.80),
    ],
)
def test_the_reference_table(power, control, peak, final, pv, curtailed):
    one = compared(power)[control]
    assert one.settled
    assert one.final_hz == pytest.approx(final, abs=0.001)
    assert one.peak_hz == pytest.approx(peak, abs=0.01)
    assert one.pv_final == pytest.approx(pv, abs=0.001)
    assert one.pv_curtailed_kwh == pytest.approx(curtailed, rel=0.02, abs=0.006)
    assert one.rocof_hz_per_s == pytest.approx(-power * 60 / (2 * 4 * 5.5))


@pytest.mark.parametrize("power", [-1.0, -1.3, 1.0])
def test_peaks_rank_price_droop_none_and_hardly_depend_on_the_step(power):
    peaks = {name: one.peak_hz for name, one in compared(power).items()}
    assert abs(peaks["price"]) < abs(peaks["droop"]) < abs(peaks["none"])
    for control, peak in peaks.items():
        finer = respond("puerto-carreno", step("MG3", power), control=control, seconds=9, step_ms=5)
        assert finer.peak_hz == pytest.approx(peak, rel=0.01)


def test_under_frequency_in_closed_form():
    finals = {name: one.final_hz for name, one in compared(1.0).items()}
    # PV has nothing more to give, so only the stores' droop counts.
    stores_mw_per_hz = 3 * 0.2 * 20 / 60
    expected = {
        "none": -1 / GOVERNOR_MW_PER_HZ,
        "droop": -(1 + 0.03 * stores_mw_per_hz) / (GOVERNOR_MW_PER_HZ + stores_mw_per_hz),
        "price": -(1 - (0.2 - STORED).sum()) / GOVERNOR_MW_PER_HZ,
    }
    assert finals == pytest.approx(expected, abs=1e-4)
    assert all(one.pv_curtailed_kwh == 0 for name, one in compared(1.0).items() if name != "droop")


def test_losing_a_microgrid_takes_its_storage_too():
    one = respond("puerto-carreno", trip("MG3"), control="price", seconds=120)
    taken = (STORED[:2] + 0.2).sum()
    assert one.final_hz == pytest.approx((1.13059 - taken) / GOVERNOR_MW_PER_HZ, abs=1e-4)
    assert one.pv_final == pytest.approx(0.6)
    assert one.devices["MG3.ess"].incentive == one.devices["MG3.pv"].curtailed_kwh == 0


def test_pv_is_curtailed_only_while_every_store_is_at_its_power_or_ramp_limit():
    one = compared(-1.3)["price"]
    curtailed = one.powers["MG1.pv"][1:] < 0.3 - 1e-9
    assert curtailed[-1]
    for name in ("MG1.ess", "MG2.ess", "MG3.ess"):
        power = one.powers[name]
        ramping = np.diff(power) / np.diff(one.seconds) < -0.2 + 1e-6
        # The last 4 kW close by the lag alone.
        assert np.all((ramping | (power[1:] < -0.2 + 0.005))[curtailed])
        assert power[-1] == pytest.approx(-0.2)


def test_payments_are_the_signal_times_the_energy_moved():
    one = compared(-1.3)["price"]
    d = np.maximum(one.deviation_hz - 0.03, 0)
    absorbed = STORED[0] - one.powers["MG1.ess"]
    incentive = np.trapezoid(np.minimum(3.5 * d, PRICE) * absorbed, one.seconds) / 3600
    compensation = np.trapezoid(1.5 * d * (0.3 - one.powers["MG1.pv"]), one.seconds) / 3600
    assert one.devices["MG1.ess"].incentive == pytest.approx(incentive, rel=1e-3)
    assert one.devices["MG1.pv"].compensation == pytest.approx(compensation, rel=1e-3)
    assert compared(1.0)["price"].incentive > 0
    assert compared(-1.3)["droop"].incentive == compared(-1.3)["droop"].compensation == 0


@pytest.mark.parametrize("control", ["price", "droop", "none"])
def test_the_trace_matches_scipy_on_the_equations_written_out(control):
    start = 2.91176 / 5.5

    def slopes(_, state):
        hertz, filtered_hz, lagged, valve = state[:4]
        stages, stores, pv = state[4:8], state[8:11], state[11]
        turbine = 5.5 * stages @ [0.3, 0.25, 0.3, 0.15]
        d, rocof = hertz - np.clip(hertz, -0.03, 0.03), (hertz - filtered_hz) / 0.05
        store_wish, pv_wish = STORED, 0.3
        if control == "droop":
            answer = (20 * d + 7 * rocof) / 60
            store_wish, pv_wish = STORED - 0.2 * answer, 0.3 - 0.3 * answer
        elif control == "price":
            store_wish = 3 * (PRICE + max(-3.5 * d, -PRICE) - VALUES)
            pv_wish = (2 + PRICE - 1.5 * max(d, 0)) * 0.15
        wish = start - 25 * (lagged + 0.75 * (hertz / 60 - lagged))
        opening = np.clip((wish - valve) / 0.1, -0.3, 0.3)
        return [
            (turbine + stores.sum() + 3 * pv - 2.6) * 60 / 44,
            rocof,
            (hertz / 60 - lagged) / 0.2,
            max(opening, 0) if valve <= 0 else opening,
            *(-np.diff([valve, *stages]) / [0.1, 7, 5, 5]),
            *np.clip((np.clip(store_wish, -0.2, 0.2) - stores) / 0.02, -0.2, 0.2),
            (np.clip(pv_wish, 0, 0.3) - pv) / 0.02,
        ]

    one = respond("puerto-carreno", step("MG3", -1.3), control=control, seconds=15, step_ms=2)
    state = [0, 0, 0, *[start] * 5, *STORED, 0.3]
    solved = solve_ivp(slopes, (0, 15), state, t_eval=one.seconds, rtol=1e-7, atol=1e-8)
    assert one.deviation_hz == pytest.approx(solved.y[0], abs=0.001)
    assert compared(-1.3)[control].peak_hz == pytest.approx(solved.y[0].max(), rel=0.005)
