"""How the examples' figures and reports are shown."""

import warnings
from pathlib import Path
from typing import Any

import matplotlib as mpl
import mne

from mne_optarray.viz.canvas import PALETTE


def set_style(settings: dict, name: str | None) -> None:
    """Make an example's own figures look like the package's, and its warnings fail."""
    mpl.rcParams.update(
        {
            "axes.prop_cycle": mpl.cycler(color=PALETTE),
            "axes.spines.right": False,
            "axes.spines.top": False,
            "grid.alpha": 0.3,
            "legend.frameon": False,
        }
    )
    warnings.simplefilter("error", RuntimeWarning)


def embed_reports(block: Any, variables: dict, settings: dict) -> str:
    """Show the report that a block has just made, in a frame."""
    report = variables["example_globals"].get("report")
    if not isinstance(report, mne.Report) or "make_report" not in block.content:
        return ""
    path = Path(variables["target_file"]).with_suffix(".report.html")
    report.save(path, open_browser=False, overwrite=True, verbose=False)
    return f"""
.. container:: report

    :download:`The report <{path.name}>` is one HTML file, which needs nothing else.

.. raw:: html

    <iframe class="report" title="The report"></iframe>
    <script>
      const link = document.querySelector(".report a");
      document.querySelector("iframe.report").src = link.href;
    </script>
"""
