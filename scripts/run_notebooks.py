"""Execute the given notebooks. With ``--keep``, store their outputs in them.

The notebooks read the number of draws from the environment variable DRAWS.
"""

import sys
from pathlib import Path

import nbformat
from nbclient import NotebookClient

if __name__ == "__main__":
    for path in (Path(name) for name in sys.argv[1:] if name != "--keep"):
        notebook = nbformat.read(path, as_version=4)
        NotebookClient(notebook, timeout=1800, record_timing=False).execute()
        if "--keep" in sys.argv:
            # Progress bars and warnings name local paths and say nothing to a later reader.
            for cell in notebook.cells:
                if cell.cell_type == "code":
                    cell.outputs = [x for x in cell.outputs if x.get("name") != "stderr"]
            nbformat.write(notebook, path)
        print(f"{path}: ran", flush=True)
