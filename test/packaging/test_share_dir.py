"""`share_dir` in each layout that pip and colcon produce."""

import runpy
import shutil

import pytest

from budget_dmpc_ros import resources
from budget_dmpc_ros.errors import MissingDependencyError

SHARE = "share/budget_dmpc_ros"


def share_dir_from(site, place=shutil.copy):
    """The function, as loaded from a package in the folder `site`."""
    module = site / "budget_dmpc_ros/resources.py"
    module.parent.mkdir(parents=True)
    place(resources.__file__, module)
    return runpy.run_path(str(module))["share_dir"]


@pytest.mark.parametrize("place", [shutil.copy, lambda source, link: link.symlink_to(source)], ids=["copy", "link"])
@pytest.mark.parametrize(
    ("site", "share"),
    [
        ("checkout", "checkout"),
        ("lib/python3.12/site-packages", SHARE),
        ("local/lib/python3.10/dist-packages", SHARE),
        ("Lib/site-packages", SHARE),
        (".", SHARE),
    ],
)
def test_the_data_files_are_found_in_each_install_layout(tmp_path, site, share, place):
    (tmp_path / share).mkdir(parents=True)
    (tmp_path / share / "package.xml").touch()
    assert share_dir_from(tmp_path / site, place)() == tmp_path / share


def test_an_install_without_its_data_says_so(tmp_path):
    with pytest.raises(MissingDependencyError, match="install the package again"):
        share_dir_from(tmp_path / "lib")()


def test_this_install_has_its_data():
    for pattern in ("msg/*.msg", "config/*.yaml", "launch/*.launch.py", "resource/*.xml"):
        assert list(resources.share_dir().glob(pattern)), pattern
