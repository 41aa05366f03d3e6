"""Our flows after contingencies, beside those of PowSyBl's own DC security analysis.

`python -m tests.io.powsybl.security_analysis FILE...` tries every branch, unit and busbar section.
"""

import sys
import warnings

import numpy as np
import pandas as pd

import ots_framework as ots
from ots_framework.physics.factors.outage_factors import OutageFactors
from ots_framework.physics.topology import Topology


def every_contingency(grid, kinds):
    live = grid.network
    sections = [own.name for bus in grid.buses if bus.switchgear for own in bus.switchgear.busbars]
    elements = {
        "branches": dict.fromkeys(grid.branch(label).part_of or label for label in live.branch_ids),
        "generators": live.generator_ids,
        "buses": sections,
        "loads": [label for bus in grid.buses if bus.in_service for label, _ in bus.loads],
        "links": live.link_ids,
    }
    return [ots.Contingency(label, **{kind: [label]}) for kind in kinds for label in elements[kind]]


def ours(grid, contingencies):
    """Contingencies by branches, in MW."""
    problem = ots.Problem(grid, hold_dispatch=True, allow_worse=True, security=ots.Security(contingencies))
    network, outages = problem.network, problem.outages
    factors = OutageFactors(outages, Topology.of(network))
    intact = factors.flow.state(network.control_min, network)[0]
    flows = pd.DataFrame(
        [intact] * len(contingencies), [own.name for own in contingencies], network.branch_ids
    )
    for numbers, after in factors.flows_after(intact, network.control_min, network):
        flows.loc[[outages.labels[number] for number in numbers]] = after
    return flows


def theirs(network, names, branches):
    """The same for the branches that it reports. A contingency that it does not compute has NaN."""
    import pypowsybl

    analysis = pypowsybl.security.create_analysis()
    analysis.add_single_element_contingencies(names)
    known = network.get_branches().index.intersection(branches).tolist()
    analysis.add_monitored_elements(branch_ids=known)
    lenient = {"slackDistributionFailureBehavior": "LEAVE_ON_SLACK_BUS"}
    result = analysis.run_dc(network, pypowsybl.loadflow.Parameters(provider_parameters=lenient))
    flows = result.branch_results["p1"].droplevel(1).unstack()
    intact = flows.loc["", flows.columns.intersection(known)].dropna()
    flows = flows.reindex(index=names, columns=intact.index).fillna(0.0)
    for name, own in result.post_contingency_results.items():
        if own.status.name != "CONVERGED":
            flows.loc[name] = intact if own.status.name == "NO_IMPACT" else np.nan
    flows.loc[flows.index.difference(list(result.post_contingency_results))] = intact.to_numpy()
    return flows


def differences(grid, kinds=("branches", "generators", "buses"), most=None):
    """For each contingency, or for so many of them, the largest in MW."""
    network = grid.source.quick_copy()
    listed = every_contingency(grid, kinds)
    listed = listed[:: 1 + len(listed) // most] if most else listed
    found = []
    for first in range(0, len(listed), 200):
        own = ours(grid, listed[first : first + 200])
        other = theirs(network, list(own.index), own.columns)
        found.append((own[other.columns] - other).abs().max(axis=1, skipna=False))
    return pd.concat(found)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for path in sys.argv[1:]:
        apart = differences(ots.read_grid(path, leave_out_unmodelled=True))
        wrong = apart[~(apart <= 0.01)].sort_values(ascending=False)
        print(
            f"{path}: {len(wrong)} of {len(apart)} differ by over 0.01 MW", wrong.head(5).round(3).to_dict()
        )
