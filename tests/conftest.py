import gc


def pytest_collection_finish():
    """The libraries' objects live to the end, and looking through them for garbage slows every test."""
    gc.freeze()
    gc.set_threshold(100_000, 20, 20)
