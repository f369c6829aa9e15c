"""Figures as SVG, PNG and PDF files. A figure that an earlier sweep drew is copied from there."""

import contextlib
import hashlib
import json
import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from importlib import metadata
from pathlib import Path
from typing import Any

import vl_convert

from pipeline.support.child import Child
from pipeline.support.naming import digest

Spec = dict[str, Any]
Files = dict[str, bytes]  # by suffix
SUFFIXES = ("svg", "png", "pdf")
_RECORD = ".drawn.json"  # for each figure, one checksum of its spec and its files

# For a `Child`. Vega takes most of a second to start, and holds up every thread while it works.
VEGA = """
import json, vl_convert
vl_convert.vegalite_to_svg({"mark": "text", "data": {"values": []}}, allowed_base_urls=[])
for line in sys.stdin:
    print(json.dumps(vl_convert.vegalite_to_svg(line, allowed_base_urls=[])), flush=True)
"""


def svg_of(spec: Spec) -> str:
    return vl_convert.vegalite_to_svg(spec, allowed_base_urls=[])


def _svgs(specs: Sequence[Spec], vega: Child | None) -> Iterator[str]:
    """Yield the SVG of each spec, drawn by the child process `vega` if there is one.

    The child draws the next figure while the caller converts this one.
    """
    if vega and specs:
        vega.tell(json.dumps(specs[0]))
    for number, spec in enumerate(specs, start=1):
        answer = vega.answer() if vega else ""
        if vega and number < len(specs):
            vega.tell(json.dumps(specs[number]))
        yield json.loads(answer) if answer.endswith("\n") else svg_of(spec)


def _with_raised_digits(svg: str) -> str:
    """Return the SVG with the superscripts of powers of ten as raised ordinary digits.

    Only a browser can count on a font with all of Unicode's superscripts.
    """

    def raised(text: re.Match[str]) -> str:
        plain = unicodedata.normalize("NFKC", text[1])
        return f'<tspan dy="-4" font-size="8.5px">{plain}</tspan>'

    return re.sub(r"(?<=10)([⁻⁰¹²³⁴⁵⁶⁷⁸⁹]+)(?=</text>)", raised, svg)


def _converted(svg: str) -> Files:
    """Return the contents of a figure's SVG, PNG and PDF files, by suffix."""
    printed = _with_raised_digits(svg)
    png, pdf = vl_convert.svg_to_png(printed, scale=2), vl_convert.svg_to_pdf(printed)
    return {"svg": svg.encode(), "png": png, "pdf": pdf}


def _checksum(spec: Spec, files: Files) -> str:
    """Return one checksum of a figure's spec, its files and the converter's version."""
    contents = [hashlib.sha256(files[suffix]).hexdigest() for suffix in SUFFIXES]
    return digest([spec, metadata.version("vl-convert-python"), contents])


def _drawn_before(name: str, spec: Spec, folders: Sequence[Path]) -> Files | None:
    """Return the files of this same figure from one of the folders, or None.

    Files that the user has edited since they were drawn do not count.
    """
    for folder in folders:
        with contextlib.suppress(OSError, ValueError, LookupError, TypeError):
            checksum = json.loads((folder / _RECORD).read_bytes())[name]
            files = {suffix: (folder / f"{name}.{suffix}").read_bytes() for suffix in SUFFIXES}
            if checksum == _checksum(spec, files):
                return files
    return None


def draw(
    specs: Mapping[str, Spec], folder: Path, earlier: Sequence[Path], vega: Child | None
) -> dict[str, str]:
    """Write each figure's files into `folder`, and return each figure's SVG by its name.

    `earlier` lists the figure folders of other sweeps, from which unchanged figures are copied.
    """
    found = {name: _drawn_before(name, spec, earlier) for name, spec in specs.items()}
    fresh = _svgs([spec for name, spec in specs.items() if not found[name]], vega)
    svgs, record = {}, {}
    for name, spec in specs.items():
        files = found[name] or _converted(next(fresh))
        for suffix, content in files.items():
            (folder / f"{name}.{suffix}").write_bytes(content)
        svgs[name], record[name] = files["svg"].decode(), _checksum(spec, files)
    (folder / _RECORD).write_text(json.dumps(record))
    return svgs
