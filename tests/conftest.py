import os

import pytest

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.fixture
def cli(capfd, tmp_path, monkeypatch):
    """Run a command in an empty folder, and give (status, output, errors)."""
    import logging

    from vidfilt.cli import app

    monkeypatch.chdir(tmp_path)
    log = logging.getLogger("vidfilt")
    for name in "handlers", "propagate", "level":
        monkeypatch.setattr(log, name, getattr(log, name))

    def run(*arguments):
        with pytest.raises(SystemExit) as ended:
            app(list(map(str, arguments)), prog_name="vidfilt")
        return ended.value.code, *capfd.readouterr()

    return run
