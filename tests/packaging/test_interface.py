from pathlib import Path

import pytest

from tests.packaging.interface import names

RELEASES = sorted(Path(__file__).with_name("interfaces").glob("*.txt"))


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_every_name_of_a_release_is_still_there(release):
    assert set(release.read_text().splitlines()) - set(names()) == set()
