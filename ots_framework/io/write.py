"""`write_grid`: pick the writer that a file's name asks for."""

from pathlib import Path

from ots_framework.common.errors import InputError
from ots_framework.common.files import PathLike
from ots_framework.grid.choices import with_own_costs
from ots_framework.grid.grid import Grid
from ots_framework.io.matpower.case import MatpowerCase
from ots_framework.io.matpower.write import check_matpower, write_matpower
from ots_framework.io.powsybl.source import PowsyblSource
from ots_framework.io.powsybl.write import check_export, write_powsybl


def write_grid(grid: Grid, path: PathLike) -> None:
    """Write a grid, as a rule a switched one, in the format that the file's name asks for.

    The file is the user's own case with the grid's openings, closings, splits, taps, outputs and demands.
    What was chosen for a study is not written: `with_monitored`, `with_switchable`, and the `costs` given
    to `read_grid`.

    Any grid can be written as a MATPOWER case. One that came through PowSyBl can also be written as IIDM or
    CGMES, and in the format of its own file. That is read back and compared before it takes its place.

    Parameters
    ----------
    grid : Grid
        `result.after.dispatched_grid()` has the plan and its dispatch. `result.grid.with_plan(result.plan)`
        has the plan and the file's dispatch.
    path : str or path
        It ends in .m, .xiidm, .jiidm, .biidm, .zip (for CGMES), .raw, .rawx or .uct. All but the first may be
        followed by .gz, .bz2 or .xz.

    Raises
    ------
    InputError
        If the grid cannot be written in that format. The message says which formats it can be written in.

    Examples
    --------
    >>> import ots_framework as ots, pypowsybl
    >>> grid = ots.read_grid(pypowsybl.network.create_eurostag_tutorial_example1_network())
    >>> ots.write_grid(grid.with_plan(["NHV1_NHV2_1"]), "switched.xiidm")
    >>> ots.read_grid("switched.xiidm").branch("NHV1_NHV2_1").in_service
    False
    """
    if (source := _powsybl_source(grid, Path(path))) is None:
        write_matpower(with_own_costs(grid), path)
    else:
        write_powsybl(grid, source, Path(path))


def check_writable(grid: Grid, path: Path) -> None:
    """Raises what `write_grid` would for this format, whatever the plan."""
    if (source := _powsybl_source(grid, path)) is None:
        check_matpower(grid, path)
    else:
        check_export(source, path)


def is_own_format(grid: Grid, path: Path) -> bool:
    """Whether the file will be the user's own case, and not a conversion of it to MATPOWER."""
    return isinstance(grid.source, MatpowerCase) or _powsybl_source(grid, path) is not None


def _powsybl_source(grid: Grid, path: Path) -> PowsyblSource | None:
    if path.suffix.lower() == ".m":
        return None
    if not isinstance(grid.source, PowsyblSource):
        raise InputError(f"{path}: the name must end in .m, unless the grid is PSS/E, CGMES, UCTE or IIDM")
    return grid.source
