"""JUnit XML, which CI servers show as test results."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from xml.etree import ElementTree

_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


@dataclass(frozen=True)
class Case:
    group: str
    name: str
    passed: bool | None
    """None for a skipped case."""
    message: str = ""
    detail: str = ""


def junit_xml(name: str, cases: Sequence[Case], properties: Mapping[str, str]) -> str:
    outcomes = [case.passed for case in cases]
    counts = {"tests": len(cases), "failures": outcomes.count(False), "errors": 0, "skipped": outcomes.count(None)}
    root = ElementTree.Element("testsuites")
    suite = ElementTree.SubElement(root, "testsuite", {"name": name} | {k: str(n) for k, n in counts.items()})
    listed = ElementTree.SubElement(suite, "properties")
    for key, value in properties.items():
        ElementTree.SubElement(listed, "property", name=key, value=value)
    for case in cases:
        element = ElementTree.SubElement(suite, "testcase", classname=case.group, name=case.name)
        if not case.passed:
            tag = "skipped" if case.passed is None else "failure"
            ElementTree.SubElement(element, tag, message=case.message).text = case.detail
    ElementTree.indent(root)
    return '<?xml version="1.0" encoding="utf-8"?>\n' + _NOT_XML.sub("?", ElementTree.tostring(root, "unicode")) + "\n"
