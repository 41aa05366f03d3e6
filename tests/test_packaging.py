import subprocess
import sys
import zipfile
from pathlib import Path

from hatchling.builders.wheel import WheelBuilder

from tests.support import ROOT


def test_the_wheel_works_away_from_the_checkout(tmp_path):
    (wheel,) = WheelBuilder(str(ROOT)).build(directory=str(tmp_path), versions=["standard"])
    zipfile.ZipFile(wheel).extractall("site")
    code = (
        "import ots_framework as ots; print(ots.__file__);"
        "ots.write_report(ots.solve(ots.read_grid('paper7'), strategy='lwp'), '../plan.html')"
    )
    done = subprocess.run([sys.executable, "-c", code], cwd="site", capture_output=True, text=True)
    assert done.stdout.startswith(str(tmp_path)), done.stderr
    assert "Open " in Path("plan.html").read_text("utf-8")
