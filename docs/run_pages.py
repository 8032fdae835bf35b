"""Run the code of the manual's pages, and hand the outputs to MyST-NB.

MyST-NB would start a kernel for each page, and spend most of the build on imports.
Here the pages share one. Each starts with no variables, in an empty folder.
"""

import atexit
import logging
import os
import sysconfig
import tempfile
from functools import cache

from jupyter_core.utils import run_sync
from myst_nb.core.read import read_myst_markdown_notebook
from nbclient import NotebookClient
from nbformat import NotebookNode, v4
from traitlets.config import Config

# Seconds for one cell; the first call compiles.
_TIMEOUT = 600


@cache
def _start() -> tuple[NotebookClient, str]:
    """Return the client of the shared kernel, and a scratch folder."""
    scratch = tempfile.TemporaryDirectory(ignore_cleanup_errors=True)
    atexit.register(scratch.cleanup)
    os.environ["MPLBACKEND"] = "module://matplotlib_inline.backend_inline"
    # Pages call the command that is installed beside this Python.
    os.environ["PATH"] = sysconfig.get_path("scripts") + os.pathsep + os.environ["PATH"]
    sockets = {"transport": "ipc", "ip": f"{scratch.name}/kernel"}
    config = Config(KernelManager=sockets if os.name == "posix" else {})
    client = NotebookClient(v4.new_notebook(), timeout=_TIMEOUT, config=config)
    client.log.setLevel(logging.WARNING)
    atexit.register(run_sync(client.create_kernel_manager().shutdown_kernel))
    atexit.register(lambda: client.kc and client.kc.stop_channels())
    return client, scratch.name


def read(text: str) -> NotebookNode:
    """Return a page as a notebook with its outputs; raise if a cell fails."""
    page = read_myst_markdown_notebook(text, add_source_map=True)
    if all(cell.cell_type != "code" for cell in page.cells):
        return page
    client, scratch = _start()
    folder = tempfile.mkdtemp(dir=scratch)
    reset = v4.new_code_cell(f"import os\nos.chdir({folder!r})\n%reset -f")
    client.nb = v4.new_notebook(cells=[reset, *page.cells])
    executed = client.execute(cleanup_kc=False)
    page.cells = executed.cells[1:]
    page.metadata.update(executed.metadata)
    for cell in page.cells:
        for output in cell.get("outputs", [])[:]:
            if output.get("text", "").startswith("xmvfif is compiling"):
                output.text = output.text.partition("\n")[2]
                if not output.text:
                    cell.outputs.remove(output)
    return page
