"""XML, parsed without entities or external references."""

import re
from contextlib import suppress
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import fromstring

from khola.core.errors import InputError
from khola.core.text import decode

_DECLARED_ENCODING = re.compile(rb"""\s*<\?xml[^>]*encoding\s*=\s*["']([\w-]+)""")
_EXTERNAL_DEFINITION = re.compile(r"<!DOCTYPE\s+\S+\s+(SYSTEM|PUBLIC)\b")


def parse_xml(data: bytes, source: str) -> Element:
    text = _decode_xml(data).lstrip()
    refusal = f"{source}: XML entities and external references are refused; remove the DOCTYPE"
    if _EXTERNAL_DEFINITION.search(text):
        raise InputError(refusal)
    try:
        root: Element = fromstring(text)
    except DefusedXmlException:
        raise InputError(refusal) from None
    except ParseError as error:
        raise InputError(f"{source}: broken XML ({error}); export or download it again") from None
    return root


def _decode_xml(data: bytes) -> str:
    """An editor may change the encoding and leave the declaration, which is then overruled."""
    if declared := _DECLARED_ENCODING.match(data):
        with suppress(LookupError, UnicodeError):
            text = data.decode(declared[1].decode())
            if text.lstrip().startswith("<?xml"):
                return text
    return decode(data)
