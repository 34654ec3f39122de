"""Execute the notebooks, and fail if a cell of any of them does.

python notebooks/execute.py            # all of them; the files stay as they are
python notebooks/execute.py --write    # and store the fresh outputs
"""

import argparse
import os
import sys
import tempfile
import time
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError, CellTimeoutError, DeadKernelError

FOLDER = Path(__file__).parent
CELL_SECONDS = 600
METADATA = {
    "kernelspec": {"display_name": "Python 3", "language": "python", "name": "python3"},
    "language_info": {"name": "python"},
}


def executed(path):
    notebook = nbformat.read(path, as_version=4)
    client = NotebookClient(
        notebook,
        kernel_name="python3",
        timeout=CELL_SECONDS,
        record_timing=False,
        coalesce_streams=True,
        resources={"metadata": {"path": path.parent}},
    )
    manager = client.create_kernel_manager()
    # With no installed kernel to find, "python3" means this interpreter.
    manager.kernel_spec_manager.kernel_dirs = []
    with tempfile.TemporaryDirectory() as sockets:
        if os.name == "posix":
            # Private socket files, where the kernel would otherwise warn of unencrypted TCP.
            manager.transport, manager.ip = "ipc", os.path.join(sockets, "kernel")
        return client.execute()


def strip(notebook):
    """Drop what tells of the machine: metadata, and warnings, which name files and are shown here instead."""
    notebook.metadata = nbformat.from_dict(METADATA)
    for cell in notebook.cells:
        cell.metadata.pop("execution", None)
        for output in list(cell.get("outputs", ())):
            if output.get("name") == "stderr":
                print(output.text, end="", file=sys.stderr)
                cell.outputs.remove(output)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("notebooks", nargs="*", type=Path, help="by default, all in this script's folder")
    parser.add_argument("--write", action="store_true", help="store the outputs in each notebook that passes")
    arguments = parser.parse_args()
    paths = arguments.notebooks or sorted(FOLDER.glob("*.ipynb"))
    for path in paths:
        if not path.is_file():
            parser.error(f"there is no notebook {path}")
    failed = []
    for path in paths:
        started = time.monotonic()
        try:
            notebook = executed(path)
        except (CellExecutionError, CellTimeoutError, DeadKernelError) as error:
            print(f"{path.name} failed: {error}", file=sys.stderr)
            failed.append(path.name)
            continue
        strip(notebook)
        if arguments.write:
            nbformat.write(notebook, path)
        print(f"{path.name} passed in {time.monotonic() - started:.0f} s", flush=True)
    if failed:
        sys.exit(f"failed: {', '.join(failed)}")


if __name__ == "__main__":
    main()
