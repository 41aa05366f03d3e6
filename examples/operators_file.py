"""From a PSS/E file and a contingency list to a plan, a report, and the switched case in PSS/E's format.

Give your own raw or CGMES file and list as the two arguments. With none, it first writes a small pair.
"""

import sys
from pathlib import Path

import ots_framework as ots


def write_samples() -> tuple[Path, Path]:
    """PowSyBl's IEEE 30-bus network, with every line rated at 55 MW."""
    import pypowsybl

    network, case, listed = pypowsybl.network.create_ieee30(), Path("ieee30.raw"), Path("ieee30.con")
    lines, kv = network.get_lines(), network.get_voltage_levels()["nominal_v"]
    for line, level in lines["voltage_level1_id"].items():
        amps = 55_000 / (3**0.5 * kv[level])
        limit = {"name": "permanent_limit", "type": "CURRENT", "value": amps, "acceptable_duration": -1}
        network.create_loading_limits(element_id=line, side="ONE", **limit)
    network.save(case.resolve(), "PSS/E")
    pairs = [(2, 4), (2, 6), (4, 6), (6, 7), (12, 15)]
    blocks = (
        f"CONTINGENCY 'line {i}-{j}'\nOPEN BRANCH FROM BUS {i} TO BUS {j} CKT 1\nEND\n" for i, j in pairs
    )
    listed.write_text("".join(blocks) + "END\n")
    return case, listed


def main(case: Path, listed: Path) -> None:
    grid = ots.read_grid(case)
    highest = max(bus.kv or 0 for bus in grid.buses)
    problem = ots.Problem(
        grid.with_monitored(grid.select_branches(min_kv=highest / 2)),
        hold_dispatch=True,
        slack="distributed",
        security=ots.Security(ots.read_outages(listed, grid)),
        overload_price=1,
        split_buses="all",
        max_actions=2,
    )
    result = ots.solve(problem)
    print(f"Overloads go from {result.base_cost:.1f} to {result.cost:.1f} MW ({result.status}).")
    print(result.actions())
    for step in result.switch_operations:  # Only a node-breaker grid has these.
        print(f"At bus {step.bus}, {step.operation} {step.switch}.")
    print("The AC load flow converges under the plan:", ots.check_ac(result).after.converged)

    ots.write_report(result, "plan.html")
    # The switched grid, with the mismatch shared out as it was for the plan.
    ots.write_grid(result.after.dispatched_grid(), f"switched{case.suffix}")


if __name__ == "__main__":
    main(*(map(Path, sys.argv[1:]) if len(sys.argv) == 3 else write_samples()))
