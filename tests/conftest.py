import signal

import pytest


@pytest.fixture(autouse=True, scope="session")
def private_cache(tmp_path_factory):
    """Keep the tests, and the processes they start, out of the user's own cache."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("JITVM_CACHE_DIR", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(autouse=True, scope="session")
def ctrl_c():
    """A background job ignores SIGINT, and so would the processes that its tests start."""
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, usual)


def pytest_terminal_summary(terminalreporter):
    skipped = [
        report for report in terminalreporter.stats.get("skipped", ()) if "test_page.py" in report.nodeid
    ]
    if skipped:
        advice = "To run them, install chromium, then: make test-browser"
        terminalreporter.write_line(f"Skipped {len(skipped)} browser tests. {advice}", yellow=True)


def pytest_addoption(parser):
    parser.addoption("--every", type=int, default=1, help="run one test in this many, as under emulation")


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(config, items):
    items[:] = items[:: config.getoption("every")]
