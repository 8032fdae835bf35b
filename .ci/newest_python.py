"""Print the newest Python on the path that can make an environment."""

import shutil
import subprocess
import sys

LATEST_MINOR = 30

for minor in range(LATEST_MINOR, sys.version_info.minor, -1):
    found = shutil.which(f"python3.{minor}")
    probe = [found, "-c", "import ensurepip"]
    if found and not subprocess.run(probe, capture_output=True).returncode:
        print(found)
        break
else:
    print(sys.executable)
