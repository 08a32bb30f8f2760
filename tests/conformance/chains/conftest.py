import pytest

from tests.catalogue import tuned_suite


@pytest.fixture(autouse=True)
def sooner():
    with tuned_suite():
        yield
