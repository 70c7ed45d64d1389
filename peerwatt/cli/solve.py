"""`peerwatt solve`."""

from peerwatt.cli.common import JsonOption, OutOption, new_app
from peerwatt.cli.market_output import ScenarioArgument, show_market
from peerwatt.results.files import prepare_folder

app = new_app()


@app.command()
def solve(scenario: ScenarioArgument, out: OutOption = None, as_json: JsonOption = False) -> None:
    """Compute the central optimum of each interval, links and fees included."""
    from peerwatt.scenario import load_scenario
    from peerwatt.studies.p2p import optimum

    market = load_scenario(scenario)
    folder = None if out is None else prepare_folder(out)
    result = optimum.solve(market)
    if folder is not None:
        result.save(folder)
    show_market(result, as_json)
