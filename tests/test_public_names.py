import pydoc
import subprocess
import sys

import pytest

import bayesres as br


def test_dir_and_help_show_every_public_name():
    assert [name for name in dir(br) if not name.startswith("_")] == br.__all__
    text = pydoc.render_doc(br, renderer=pydoc.plaintext)
    assert "read_triangle(" in text
    assert "class Reserves(" in text
    assert br.plots.__name__ == "bayesres.report.plots"
    with pytest.raises(AttributeError, match="fitt"):
        _ = br.fitt


def test_listing_the_names_imports_nothing_heavy():
    code = "import bayesres, sys; dir(bayesres); sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
