"""Your own strategy against the paper's, over random demands. Run it again and it resumes."""

import ots_framework as ots


class FourthPath(ots.BigMStrategy):
    def big_m(self, branch: ots.Branch, context: ots.Context) -> float:
        return context.shortest_paths(branch, 4)[-1].big_m


results = ots.compare("paper14", ["lwp", "ksp", FourthPath()], scenarios=2, max_open=2, out="study")
print(ots.summarise(results)[["rel_gap", "worse", "sum_seconds", "m_ratio"]].to_string())
ots.plot_tradeoff(results).savefig("tradeoff.png")
