import pytest

from support.linux import one_pe


@pytest.fixture
def pe():
    with one_pe() as made:
        yield made
