"""What we use of other packages beyond their documented API, by name, so that a change is noticed here.

The linter keeps private members out of every other source file.
"""

import re

import linopy
import pandapower.networks

from tests.support import ROOT

PANDAPOWER = {"_pd2ppc_lookups", "_impedance_bb_switches", "_gen_order"}
PYPSA = {"_model"}  # See test_pypsa.py.
OPENPYXL = {
    "_reader",
    "_get_source",
    "_shared_strings",
    "_date_formats",
    "_timedelta_formats",
}  # See test_size.py.


def test_the_lists_are_complete():
    for module, listed in (("pandapower", PANDAPOWER), ("pypsa", PYPSA), ("tables", OPENPYXL)):
        source = "".join(path.read_text() for path in (ROOT / "ots_framework/io" / module).glob("*.py"))
        assert set(re.findall(r"(?<!self)\.(_[a-z]\w+)", source)) == listed


def test_pandapower_builds_its_case_as_we_expect():
    from pandapower.auxiliary import _init_rundcopp_options
    from pandapower.pd2ppc import _pd2ppc

    net = pandapower.networks.case5()
    _init_rundcopp_options(net, check_connectivity=True, switch_rx_ratio=0.5, delta=0.0, trafo3w_losses="hv")
    whole, _ = _pd2ppc(net)
    assert set(net) >= PANDAPOWER
    assert net._pd2ppc_lookups["branch"] == {"line": (0, len(whole["branch"]))}


def test_linopy_compiles_columns_in_the_order_of_its_labels():
    model = linopy.Model()
    x, on = model.add_variables(2, 3, name="x"), model.add_variables(binary=True, name="on")
    model.add_constraints(x + 7 * on <= 9)
    model.add_indicator_constraints(on, 1, x >= 2.5)
    model.add_objective(5 * x)
    arrays = model.matrices
    assert arrays.vlabels.tolist() == [x.labels.item(), on.labels.item()]
    assert (arrays.A.toarray().tolist(), arrays.c.tolist(), arrays.lb.tolist()) == ([[1, 7]], [5, 0], [2, 0])
    indicator = [arrays.indicator_binvar, arrays.indicator_binval, arrays.indicator_sense, arrays.indicator_b]
    assert [part.item() for part in indicator] == [1, 1, ">", 2.5]
    assert arrays.indicator_A.toarray().tolist() == [[1, 0]]
