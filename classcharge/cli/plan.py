"""`classcharge plan`."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from classcharge.cli.output import JsonFlag, out, print_json
from classcharge.controller.model.problem import Rounding, Solver, refine_supply, whole_cars
from classcharge.controller.model.warm import WarmSolver
from classcharge.importers.stage_file import read_stage

app = typer.Typer()

_TIME_LIMIT_S = 300


@app.command()
def plan(
    problem: Annotated[Path, typer.Argument(help="A JSON file with the data of the stage; see docs/model.md.")],
    solver: Annotated[Literal["highs", "cvxpy"], typer.Option(help="cvxpy is the slower reference.")] = "highs",
    rounding: Annotated[Rounding, typer.Option(help="How cars are made whole.")] = "floor",
    as_json: JsonFlag = False,
) -> None:
    """Solve one stage of the paper's LP, and show the action for its first step."""
    stage = read_stage(problem)
    optimum = _solver(solver).solve(stage)
    charge = whole_cars(stage, optimum, rounding).tolist()
    supply = refine_supply(stage, optimum, stage.socket_kw * sum(charge))
    if as_json:
        action = {"charge": charge, "grid_kw": supply.grid_kw, "battery_kw": supply.battery_kw}
        print_json({"objective": optimum.objective, **action})
        return
    by_class = ", ".join(f"{cars} of class {index}" for index, cars in enumerate(charge) if cars)
    out.print(f"Objective  {optimum.objective:.6f}")
    out.print(f"Charge     {by_class or 'no car'}")
    out.print(f"Grid       {supply.grid_kw:.2f} kW")
    out.print(f"Battery    {abs(supply.battery_kw):.2f} kW {'charging' if supply.battery_kw < 0 else 'discharging'}")


def _solver(name: str) -> Solver:
    if name == "highs":
        return WarmSolver(_TIME_LIMIT_S)
    from classcharge.controller.model.reference import ReferenceSolver  # cvxpy takes a second to import.

    return ReferenceSolver()
