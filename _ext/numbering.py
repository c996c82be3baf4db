"""Sphinx extension: number equations and figures by chapter, as (7.3) and Figure 7.2.

The chapter's number starts its file's name. Sphinx's own numbering would follow the order of the
contents instead, and cannot see the figures that cells display. An appendix counts (1), (2), ...
"""

import itertools
import re

from docutils import nodes
from sphinx.application import Sphinx

FIGURE = re.compile(r'(?s)<figure class="isac-figure">(.*?)<figcaption>')  # from isaclib.plots


def number_page(app: Sphinx, page: nodes.document) -> None:
    name = app.env.docname
    chapter = re.search(r"(?:^|/)(\d+)_[^/]*$", name)
    prefix = f"{int(chapter[1])}." if chapter else ""

    labelled = [block for block in page.findall(nodes.math_block) if block.get("label")]
    for count, block in enumerate(labelled, 1):
        block["number"] = f"{prefix}{count}"
        # The {eq} role looks the number up here.
        app.env.domaindata["math"]["objects"][block["label"]] = (name, block["number"])

    figures = itertools.count(1)

    def numbered(figure: re.Match[str]) -> str:
        number = f"{prefix}{next(figures)}"
        return (
            f'<figure class="isac-figure" id="figure-{number.replace(".", "-")}">{figure[1]}'
            f'<figcaption><span class="caption-number">Figure {number}.</span> '
        )

    for output in page.findall(nodes.raw):
        if FIGURE.search(output.astext()):
            output[:] = [nodes.Text(FIGURE.sub(numbered, output.astext()))]


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("doctree-read", number_page)
    return {"parallel_read_safe": True}
