"""Sphinx's settings. The pages are plain Markdown, so that a code host shows them too."""

import re
from importlib.metadata import version as installed_version

project = "mvgcnn"
release = installed_version(project)
html_title = f"{project} {release}"
html_theme = "furo"
html_show_copyright = False
html_use_index = False
html_static_path = ["_static"]
html_css_files = ["manual.css"]

extensions = ["myst_parser", "sphinx_copybutton"]
myst_heading_anchors = 4
smartquotes = False  # they would turn --flag into a dash
copybutton_selector = "div:not(.highlight-text) > div.highlight pre"  # not what a command prints


def add_navigation(app, page, source):
    """Make the sidebar from the lists of links under the headings of index.md."""
    if page != "index":
        return
    for section in re.split("^## ", source[0], flags=re.M)[1:]:
        links = re.findall(r"^- \[(.+?)\]\((.+?)\.md\)", section, re.M)
        if links:
            entries = "".join(f"{title} <{target}>\n" for title, target in links)
            caption = section.splitlines()[0]
            source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{entries}```\n"


def setup(app):
    app.connect("source-read", add_navigation)
