"""Links to MNE and pandas, by their pages' regular names and with no inventory."""

from typing import Any

from docutils import nodes
from sphinx.application import Sphinx

_PAGES = {
    "mne": "https://mne.tools/stable/generated/{}.html",
    "pandas": "https://pandas.pydata.org/docs/reference/api/{}.html",
}
_UNLINKED = ("python:", "numpy", "matplotlib", "dataclasses")


def link_outside(app: Sphinx, env: Any, node: Any, text: Any) -> nodes.Node | None:
    """Resolve a name of another package. Our own must resolve by themselves."""
    target = node["reftarget"]
    package = target.split(".")[0]
    if package in _PAGES:
        return nodes.reference("", "", text, refuri=_PAGES[package].format(target))
    if target.startswith(_UNLINKED):
        return nodes.Text(text.astext().rpartition(":")[2])
    return None


def setup(app: Sphinx) -> dict[str, bool]:
    """Register the links."""
    app.connect("missing-reference", link_outside)
    return {"parallel_read_safe": True}
