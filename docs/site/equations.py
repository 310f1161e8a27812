"""A MkDocs hook that turns LaTeX into MathML, so that equations need no script and no network."""

import html
import logging
import re

from math_core import LatexError, LatexToMathML

LOG = logging.getLogger("mkdocs.hooks.equations")
# How the arithmatex extension marks an equation, with the punctuation that must stay on its line.
MARKED = re.compile(r'(?s)(\(?)<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\2>([.,:)]*)')


def on_page_content(content, page, **_):
    converter = LatexToMathML(annotation=True)

    def rendered(found):
        before, tag, latex, after = found.groups()
        latex = html.unescape(latex)
        try:
            mathml = converter.convert_with_local_state(latex, displaystyle=tag == "div")
        except LatexError as error:
            LOG.warning("%s: %s", page.file.src_uri, error)
            return found[0]
        return f'<{tag} class="equation">{before}{mathml}{after}</{tag}>'

    return MARKED.sub(rendered, content)
