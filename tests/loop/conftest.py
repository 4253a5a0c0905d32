import pytest

from tests.loop.rig import Rig


@pytest.fixture
def rig(tmp_path):
    """Make rigs on one folder. A second one is a restart."""
    made = []

    def make(*arguments, **options):
        made.append(Rig(tmp_path, *arguments, **options))
        return made[-1]

    yield make
    for each in made:
        each.close()
