import pytest


@pytest.fixture(autouse=True, scope="session")
def private_cache(tmp_path_factory):
    """Keep the tests, and the processes they start, out of the user's own cache."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("JITVM_CACHE_DIR", str(tmp_path_factory.mktemp("cache")))
        yield
