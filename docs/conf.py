import os

from sphinx_astropy.conf.v1 import *  # noqa: F403
from sphinx_astropy.conf.v1 import exclude_patterns, extensions

import vlbio

project = "vlbio"
author = "the vlbio developers"
copyright = f"2026, {author}"
version = release = vlbio.__version__

exclude_patterns += ["**/*.ipynb"]
html_theme_options = {
    "logotext1": "vlb",
    "logotext2": "io",
    "logotext3": ":docs",
    "astropy_project_menubar": False,
}
html_title = f"vlbio {release}"
html_favicon = None
html_static_path = ["_static"]
html_css_files = ["vlbio.css"]
toc_object_entries_show_parents = "hide"
plot_formats = ["png"]
plot_html_show_formats = plot_html_show_source_link = False
automodsumm_inherited_members = True

# Links to other manuals need the network, so they are made only on request.
if not os.environ.get("VLBIO_INTERSPHINX"):
    intersphinx_mapping = {}
    extensions = [name for name in extensions if "intersphinx" not in name]
