"""The three models with the same valid big-Ms, at most 45 open."""

from common import header, instance, parser, percent, row, runnable

import ots_framework as ots

MODELS = [ots.BigMModel, ots.CycleModel, ots.IndicatorModel]


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--instances", nargs="+", default=["118H:1", "118N:1"])
    options.add_argument("--solver", default="gurobi")
    options.add_argument("--seconds", type=float, default=30)
    given = options.parse_args()
    header("instance", "model", "cost", "proven gap", "MILP time")
    for label in runnable(given.data, given.instances):
        name, number = label.split(":")
        grid = instance(given.data, name, int(number))
        for model in MODELS if given.solver in ("gurobi", "cplex") else MODELS[:2]:
            result = ots.solve(grid, model=model, solver=given.solver, max_open=45, time_limit=given.seconds)
            row(
                label,
                model.__name__,
                f"{result.cost:.1f}",
                percent(result.gap),
                f"{result.seconds['milp']:.1f} s",
            )


if __name__ == "__main__":
    main()
