"""The manual's settings. Neither building nor reading it needs a network."""

import os
import sys
import warnings
from pathlib import Path

import mne_optarray

sys.path.insert(0, str(Path(__file__).parent / "_extensions"))

project = "mne_optarray"
author = "The mne_optarray developers"
copyright = author
release = mne_optarray.__version__

extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.mathjax",
    "sphinx-mathjax-offline",
    "sphinx_gallery.gen_gallery",
    "numpydoc",
    "command_help",
    "outside_links",
]
exclude_patterns = ["_build"]
templates_path = ["_templates"]
nitpicky = True
highlight_language = "text"

autodoc_member_order = "bysource"
autodoc_typehints = "none"
maximum_signature_line_length = 88
numpydoc_show_class_members = False
numpydoc_xref_param_type = True
numpydoc_xref_ignore = "all"
numpydoc_xref_aliases = {
    name: f"mne_optarray.{name}" for name in mne_optarray.__all__ if name[0].isupper()
}
for kind in ("Covariance", "Forward", "Info", "Label", "SourceEstimate", "io.Raw"):
    numpydoc_xref_aliases[f"mne.{kind}"] = f":class:`mne.{kind}`"
# Each public docstring has a summary, its arguments, and what it returns.
numpydoc_validation_checks = {"GL06", "GL07", "GL08", "SS01", "SS03", "PR01", "PR02"}
numpydoc_validation_checks |= {"PR07", "RT01", "RT03"}
# Results are described by their attributes; nobody calls their constructors.
numpydoc_validation_exclude = {r"^mne_optarray\.[A-Z]\w+$"}

sphinx_gallery_conf = {
    "examples_dirs": ["../tutorials", "../validation"],
    "gallery_dirs": ["auto_tutorials", "auto_validation"],
    # EXAMPLES=tutorials runs only those, and shows the others without their output.
    "filename_pattern": os.environ.get("EXAMPLES") or r"\.py$",
    "within_subsection_order": "FileNameSortKey",
    "image_scrapers": ("matplotlib", "gallery.embed_reports"),
    "reset_modules": ("matplotlib", "gallery.set_style"),
    "image_srcset": ["2x"],
    "ignore_repr_types": r"matplotlib\.|mne\.",
    "remove_config_comments": True,
    "download_all_examples": False,
    "abort_on_example_error": True,
    "backreferences_dir": "generated/examples",
    "doc_module": ("mne_optarray",),
    "reference_url": {"mne_optarray": None},
    "inspect_global_variables": False,
    "parallel": 2,
}

# joblib replaces a worker that has grown, as one does that holds a head model.
warnings.filterwarnings("ignore", "A worker stopped while")

html_theme = "pydata_sphinx_theme"
html_title = project
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_show_sourcelink = False
html_sidebars = {"index": [], "architecture": []}
html_theme_options = {
    "navigation_with_keys": False,
    "footer_end": [],
    # The examples' code and figures need the width.
    "secondary_sidebar_items": {"*": ["page-toc"], "*/*": [], "index": []},
}
