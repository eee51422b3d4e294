import gc

import pytest


def pytest_addoption(parser):
    parser.addoption("--afresh", action="store_true", help="read every network anew (tests/remembered.py)")


def pytest_collection_finish():
    """The libraries' objects live to the end, and looking through them for garbage slows every test."""
    gc.freeze()
    gc.set_threshold(100_000, 20, 20)


@pytest.fixture(scope="session", autouse=True)
def networks_are_read_once(request):
    from tests import remembered  # not before it is needed: the process that hands out tests needs no library

    with pytest.MonkeyPatch.context() as patch:
        if not request.config.getoption("--afresh"):
            remembered.install(patch)
        yield
