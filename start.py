"""Set up .venv, then:

python start.py             open the window; with no display, run a simulated measurement
python start.py test        run the tests (further words go to pytest)
python start.py WORDS ...   the same as `labcontrol WORDS ...`
"""

import hashlib
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent
VENV = ROOT / ".venv"
PYTHON = VENV / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
MEMORY_DISK = "/dev/shm"
OLDEST_PYTHON = (3, 11)


def set_up() -> None:
    """Does nothing if .venv already matches the pinned versions."""
    wanted = hashlib.sha256(os.fsencode(ROOT))
    for name in ("requirements.txt", "pyproject.toml"):
        wanted.update((ROOT / name).read_bytes())
    stamp = VENV / "installed.sha256"
    if PYTHON.exists() and stamp.exists() and stamp.read_text() == wanted.hexdigest():
        return
    print("Installing into .venv; the first time, this takes a few minutes.", file=sys.stderr)
    pip = [str(PYTHON), "-m", "pip", "--disable-pip-version-check", "--quiet"]
    if not PYTHON.exists() or subprocess.run([*pip, "--version"], capture_output=True).returncode:
        require(
            [sys.executable, "-m", "venv", "--clear", str(VENV)],
            "Python could not make .venv. On Debian and Ubuntu, first run: sudo apt-get install python3-venv",
        )
    advice = (
        "The installation failed, for the reason above. Check the network and the disk, then start again."
    )
    require([*pip, "install", "--no-deps", "-r", str(ROOT / "requirements.txt")], advice)
    require([*pip, "install", "--no-deps", "--no-build-isolation", "-e", str(ROOT)], advice)
    packages = [str(ROOT / name) for name in ("labcontrol", "drivers", "hardware_sims", "ui")]
    subprocess.run([str(PYTHON), "-m", "compileall", "-q", *packages], stdout=sys.stderr)  # as pip would
    stamp.write_text(wanted.hexdigest())


def require(command: "list[str]", advice: str) -> None:
    if subprocess.run(command, stdout=sys.stderr).returncode:
        sys.exit(advice)


def hand_over(words: "list[str]") -> None:
    command = [str(PYTHON), "-m", *words]
    if os.name != "nt":
        os.execv(command[0], command)  # so that signals reach the program itself
    signal.signal(signal.SIGINT, lambda *_: None)  # the console sends Ctrl-C to the program too
    sys.exit(subprocess.run(command).returncode)


def hasten_tests() -> None:
    """The tests start hundreds of processes, and replace tens of thousands of small files."""
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    os.environ.setdefault("MALLOC_MMAP_THRESHOLD_", str(32 << 20))  # glibc then reuses NumPy's temporaries
    os.environ.setdefault("MALLOC_TRIM_THRESHOLD_", str(128 << 20))
    if os.access(MEMORY_DISK, os.W_OK) and shutil.disk_usage(MEMORY_DISK).free > 4e9:
        os.environ.setdefault("PYTEST_DEBUG_TEMPROOT", MEMORY_DISK)


def main() -> None:
    if sys.version_info < OLDEST_PYTHON:
        sys.exit("labcontrol needs Python 3.11 or later; this is " + sys.version.split()[0] + ".")
    from ui import system

    set_up()
    words = sys.argv[1:]
    if words[:1] == ["test"]:
        if message := system.ensure_qt_libraries(on_screen=False):
            print(message + "\nUntil then, the tests of the window are skipped.", file=sys.stderr)
            words += ["-p", "no:pytest-qt", "--ignore", "tests/ui/desktop"]
        os.chdir(ROOT)
        hasten_tests()
        # Three, even on two cores: the tests of the real drivers spend most of their time waiting.
        hand_over(["pytest", "-n", "3", *words[1:]])
    if not system.has_display():
        os.environ.pop("QT_QPA_PLATFORM", None)  # a window that nobody sees would never be closed
    hand_over(["ui.cli.main", *words])


if __name__ == "__main__":
    main()
