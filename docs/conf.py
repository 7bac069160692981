"""The manual as a site: sphinx-build -W docs site."""

import shutil
from pathlib import Path

import bayestre

project, release = "bayestre", bayestre.__version__
html_title, html_theme, html_show_copyright = project, "furo", False
html_static_path, html_css_files = ["_static"], ["results.css"]
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx-mathjax-offline"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
# The notebooks are stored with their output, and the tests run them.
nb_execution_mode = "off"
default_role = "py:obj"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_use_param = napoleon_use_rtype = False
napoleon_use_ivar = True

# Sphinx reads only what lies below this folder.
_HERE = Path(__file__).parent
shutil.copytree(_HERE.parent / "notebooks", _HERE / "notebooks", dirs_exist_ok=True)
exclude_patterns = ["**/.ipynb_checkpoints"]
