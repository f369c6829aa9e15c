"""Reading a drawn figure as a person does: by where its marks and its words are."""

import re
from typing import NamedTuple
from xml.etree import ElementTree


class Item(NamedTuple):
    """A text, a marker or a group's background. `within` has the classes of the groups around."""

    x: float
    y: float
    element: ElementTree.Element
    within: tuple[str, ...]

    @property
    def text(self):
        return " ".join(self.element.itertext()).strip()

    @property
    def description(self):
        return self.element.get("aria-label", "")

    def is_in(self, name):
        return any(name in classes for classes in self.within)


class Panel(NamedTuple):
    """`heading` has the words at its left and above it, and `texts` those that it holds."""

    heading: str
    markers: list[Item]
    texts: list[Item]


def _items(element, x=0, y=0, within=()):
    if moved := re.match(r"translate\(([^,]+),([^)]+)\)", element.get("transform", "")):
        x, y = x + float(moved[1]), y + float(moved[2])
    if element.tag.endswith(("}text", "}path")):
        yield Item(x, y, element, within)
        return
    for child in element:
        yield from _items(child, x, y, (*within, element.get("class", "")))


def panels_of(svg):
    items = list(_items(ElementTree.fromstring(svg)))
    titles = [item for item in items if item.is_in("role-title-text")]
    markers = [
        item
        for item in items
        if item.is_in("mark-symbol") and re.search(r"simulated · .*: ", item.description)
    ]
    texts = [item for item in items if item.is_in("mark-text role-mark")]
    for frame in items:
        if frame.element.get("class") != "background" or not frame.within[-2].endswith("cell"):
            continue
        size = re.match(r"M[^h]+h([\d.]+)v([\d.]+)", frame.element.get("d"))
        left, top = frame.x, frame.y
        right, bottom = left + float(size[1]), top + float(size[2])
        beside = [one for one in titles if one.is_in("row-header") and top < one.y < bottom]
        above = [
            one
            for one in titles
            if left < one.x < right
            and (one.is_in("column-header") or (one.is_in("_cell") and top - 45 < one.y < top + 9))
        ]
        inside = (
            [one for one in found if left <= one.x <= right + 9 and top - 9 <= one.y <= bottom]
            for found in (markers, texts)
        )
        yield Panel(" ".join(one.text for one in beside + above), *inside)
