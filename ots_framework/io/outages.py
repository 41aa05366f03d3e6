"""`read_outages`: pick the reader that a list of outages needs."""

from pathlib import Path

from ots_framework.common.errors import left_out, not_modelled, warn
from ots_framework.common.files import PathLike
from ots_framework.grid.components import Id
from ots_framework.grid.contingency import Contingency
from ots_framework.grid.grid import Grid
from ots_framework.io.contingencies.listed import OutageList
from ots_framework.io.contingencies.powsybl import read_json_list
from ots_framework.io.contingencies.psse import read_con_file
from ots_framework.io.matpower.change_tables import read_change_table
from ots_framework.io.tables.outage_lists import read_outage_table


def read_outages(
    path: PathLike, grid: Grid, *, leave_out_unmodelled: bool = False
) -> tuple[Id | Contingency, ...]:
    """A list of outages for `Security`.

    A table has any layout of `read_branch_ids`, and may have the columns `contingency`, `generator`, `bus`,
    `load` and `link`. Rows of one contingency are lost together, and a row whose contingency is blank belongs
    to the one above it. In a MATPOWER change table the rows of label 12 are lost together, and are named
    "contingency 12". In a PSS/E, PowSyBl or OpenRAO list, a contingency that does more than lose such
    elements is not modelled.

    Parameters
    ----------
    path : str or path
        A text table, a workbook with one sheet, a PSS/E `.con` file, a `.json` list of PowSyBl or CRAC of
        OpenRAO, or a `.m` file that sets `chgtab`, which is never executed.
    grid : Grid
        The grid whose branches and generators it lists.
    leave_out_unmodelled : bool, default False
        Go on without the contingencies that are not modelled. An `InputWarning` names them.

    Returns
    -------
    tuple
        The outages in the file's order. A single branch with no contingency name is its id, and any other
        outage is a `Contingency`.

    Raises
    ------
    InputError
        For an unknown element, a change that is not a loss, or a list that could be read in two ways.

    Examples
    --------
    >>> import ots_framework as ots, pathlib
    >>> _ = pathlib.Path("outages.csv").write_text("contingency,branch\\ntower,3\\ntower,4\\n")
    >>> ots.read_outages("outages.csv", ots.read_grid("paper14"))
    (Contingency(name='tower', branches=(3, 4), generators=()),)
    """
    return read_outage_list(Path(path), grid, leave_out_unmodelled).outages


def read_outage_list(path: Path, grid: Grid, leave_out_unmodelled: bool) -> OutageList:
    """With what was left out, for a result to list."""
    suffix = path.suffix.lower()
    if suffix not in (".con", ".json"):
        return OutageList((read_change_table if suffix == ".m" else read_outage_table)(path, grid))
    found = (read_con_file if suffix == ".con" else read_json_list)(path, grid)
    if found.unmodelled and not leave_out_unmodelled:
        raise not_modelled(path, found.unmodelled)
    for remark in left_out(found.unmodelled):
        warn(remark)
    return found
