"""Ways to break the daemon's surroundings."""

import sys

WORKERS = {
    "crashed": (sys.executable, "-c", "import os; os.abort()"),
    "hung": (sys.executable, "-c", "import time; time.sleep(999)"),
    "memory": (sys.executable, "-c", "import os; os.kill(os.getpid(), 9)"),
}


def ruin(path):
    with path.open("r+b") as file:
        file.write(b"ruined " * 600)
