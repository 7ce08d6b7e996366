import logging
import os
import sys
from pathlib import Path

# More threads only spin on work this small. It must be set before NumPy loads.
os.environ.setdefault("OMP_NUM_THREADS", "1")

import pytest
from hypothesis import HealthCheck, settings

from tests.support.shapes import write_shapes

os.environ["HF_HUB_OFFLINE"] = "1"
settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=50, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("WORDSIGHT_CACHE", str(tmp_path_factory.mktemp("cache")))
        for name in ("OPENAI_API_KEY", "OPENAI_BASE_URL", "WORDSIGHT_API_KEY"):
            patch.delenv(name, raising=False)
        yield


@pytest.fixture(scope="session", autouse=True)
def shared_llm_processes():
    from tests.support import llm_pool

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("wordsight.llm.engines.embedded.engine.ServerProcess", llm_pool.PooledProcess.take)
        yield
    llm_pool.close_all()


@pytest.fixture(scope="session")
def data():
    if not os.environ.get("WORDSIGHT_DATA"):
        pytest.skip("WORDSIGHT_DATA is not set")
    return Path(os.environ["WORDSIGHT_DATA"])


@pytest.fixture(scope="session")
def agent():
    """The real embedded models."""
    from wordsight import Agent

    with Agent() as agent:
        yield agent


@pytest.fixture(scope="session")
def photo():
    from tests.support.photos import sample_file

    return sample_file


@pytest.fixture(scope="session")
def classes():
    from tests.support.photos import sample_classes

    return sample_classes()


@pytest.fixture(scope="session")
def digits():
    from wordsight.app.samples import sample_digits

    return sample_digits(8)


@pytest.fixture(scope="session")
def shapes(tmp_path_factory):
    return write_shapes(tmp_path_factory.mktemp("shapes"), each=6)


@pytest.fixture
def hosted(monkeypatch):
    """A strict fake of the hosted API, which `openai:` models then reach."""
    from tests.support.fake_api import KEY, FakeApi

    with FakeApi() as api:
        monkeypatch.setenv("OPENAI_BASE_URL", api.url)
        monkeypatch.setenv("OPENAI_API_KEY", KEY)
        monkeypatch.setattr("wordsight.llm.client.FIRST_WAIT", 0)
        yield api


@pytest.fixture
def cli(monkeypatch, capsys, tmp_path):
    """Runs the command line in this process and in a scratch folder. Returns (exit code, output, errors)."""
    from wordsight.__main__ import main

    monkeypatch.chdir(tmp_path)
    log = logging.getLogger("wordsight")
    monkeypatch.setattr(log, "propagate", log.propagate)

    def run(*arguments):
        monkeypatch.setattr(log, "handlers", [])  # each run adds one, for its own standard error
        monkeypatch.setattr(sys, "argv", ["wordsight", *map(str, arguments)])
        with pytest.raises(SystemExit) as stopped:
            main()
        return stopped.value.code, *capsys.readouterr()

    return run
