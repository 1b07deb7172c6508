import signal
import subprocess
import sys
import time

import psutil
import pytest

# These use signals, /proc, symbolic links or make.
LINUX_ONLY = ["test_cluster.py", "test_installed.py", "test_mishaps.py"]
collect_ignore = [] if sys.platform == "linux" else LINUX_ONLY


@pytest.fixture(scope="session")
def snapshot():
    def read(folder):
        files = (path for path in folder.rglob("*") if path.is_file())
        return {path.relative_to(folder): path.read_bytes() for path in files}

    return read


@pytest.fixture(scope="session")
def wait_until():
    def wait(condition):
        for _ in range(2400):
            if found := condition():
                return found
            time.sleep(0.05)
        pytest.fail("waited two minutes in vain")

    return wait


@pytest.fixture
def start():
    """Start a Python module in the background. Whatever is left of it is killed afterwards."""
    started = []

    def run(module, *arguments, cwd):
        cwd.mkdir(exist_ok=True)
        process = psutil.Popen(
            [sys.executable, "-m", module, *map(str, arguments)],
            cwd=cwd,
            stdout=subprocess.PIPE if module == "fieldplan" else subprocess.DEVNULL,
            stderr=subprocess.STDOUT,
            text=True,
            # A test run in the background would hand down an ignored SIGINT.
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )
        started.append(process)
        return process

    yield run
    for process in started:
        if process.poll() is None:
            process.kill()
        process.wait()
