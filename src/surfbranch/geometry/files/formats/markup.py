"""The XML in which VTK, XDMF and DOLFIN files are written."""

import re
from xml.etree.ElementTree import Element, ParseError, XMLParser

from surfbranch.geometry.files.contents import Damaged
from surfbranch.text import text_of


def tree_of(content: bytes) -> Element:
    """Tags lose their namespace, which many programs use without declaring it."""
    text = re.sub(r"(</?)\w+:", r"\1", re.sub(r"""\sxmlns(:\w+)?=("[^"]*"|'[^']*')""", "", text_of(content)))
    try:
        (parser := XMLParser()).feed(text.lstrip())
        return parser.close()
    except ParseError as error:
        raise Damaged(f"its XML has a fault ({error})") from None
