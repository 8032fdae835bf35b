"""Print the newest Python, on the path or of pyenv, that can make an environment."""

import os
import subprocess
import sys
from pathlib import Path

PROBE = "import ensurepip, sys; print(sys.hexversion)"
FINAL = 0xF0  # The last byte of the version of a release.

pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"))
versions = {sys.hexversion: Path(sys.executable)}
for folder in [*map(Path, os.get_exec_path()), *pyenv.glob("versions/*/bin")]:
    for python in folder.glob("python3.[1-9][0-9]"):
        done = subprocess.run([python, "-c", PROBE], capture_output=True)
        if not done.returncode and int(done.stdout) % 256 == FINAL:
            versions[int(done.stdout)] = python
print(versions[max(versions)])
