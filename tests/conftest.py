from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def shared_data():
    """Public test data, which lies beside the checkout and is no part of it."""
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip(f"the public test data is not at {folder}")
    return folder
