"""A directive that shows a command's own help."""

import os
import subprocess
import sys

from docutils import nodes
from sphinx.application import Sphinx
from sphinx.util.docutils import SphinxDirective

_MAIN = "from mne_optarray.cli import main; main()"


class CommandHelp(SphinxDirective):
    """``.. command-help:: evaluate``."""

    required_arguments = 1

    def run(self) -> list[nodes.Node]:
        """Run the command with ``--help``."""
        command = [sys.executable, "-c", _MAIN, self.arguments[0], "--help"]
        text = subprocess.check_output(
            command, text=True, env=os.environ | {"COLUMNS": "84", "NO_COLOR": "1"}
        )
        return [nodes.literal_block(text, text, language="text")]


def setup(app: Sphinx) -> dict[str, bool]:
    """Register the directive."""
    app.add_directive("command-help", CommandHelp)
    return {"parallel_read_safe": True}
