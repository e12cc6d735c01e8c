"""Build with: sphinx-build -W docs build/html"""

import numballoc

project = "numballoc"
release = numballoc.__version__
extensions = ["sphinx.ext.autodoc", "sphinx.ext.napoleon"]
default_role = "py:obj"
autodoc_member_order = "bysource"
autodoc_typehints = "none"
