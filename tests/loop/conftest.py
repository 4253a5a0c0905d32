import pytest

from occamlab.store.database import Store
from tests.loop.rig import Rig


@pytest.fixture
def rig(tmp_path):
    """Make rigs on one folder. A second one is a restart."""
    made, stores = [], []

    def make(*arguments, patience_s=10, **options):
        stores.append(Store(tmp_path, create=True, patience_s=patience_s))
        made.append(Rig(tmp_path, *arguments, store=stores[-1], **options))
        return made[-1]

    yield make
    for each in [*made, *stores]:
        each.close()
