"""A report as one page: the sources in page/ and the content, with nothing to fetch."""

import base64
import hashlib
import zlib
from collections.abc import Mapping
from html import escape
from importlib import resources
from importlib.metadata import version
from string import Template

import msgspec

from evpn_df._model.text import printable
from evpn_df._report.content import Report
from evpn_df._report.tag_lists import TagList

_STYLES = ("base", "panels", "timelines")
_SCRIPTS = (
    "text",
    "dom",
    "tags",
    "views",
    "events",
    "troubles",
    "summary",
    "load",
    "lanes",
    "detail",
    "timelines",
    "main",
)
"""Joined in this order into one module, so each may use the names of those before it."""


def render(report: Report, inputs: Mapping[str, str | None]) -> str:
    """`inputs` says what the report was made from, by label. A value of None is not shown."""
    style = "\n".join(_source(f"{name}.css") for name in _STYLES)
    script = "\n".join(_source(f"{name}.js") for name in _SCRIPTS)
    policy = (
        f"default-src 'none'; script-src {_digest(script)}; style-src {_digest(style)}; "
        "base-uri 'none'; form-action 'none'; require-trusted-types-for 'script'"
    )
    return Template(_source("page.html")).substitute(
        policy=policy,
        title=escape(report.title),
        inputs="".join(
            f"<div><dt>{escape(label)}</dt><dd>{escape(printable(value))}</dd></div>"
            for label, value in inputs.items()
            if value is not None
        ),
        version=escape(version("evpn-df")),
        style=style,
        script=script,
        content=_packed(report),
    )


def _source(name: str) -> str:
    return (resources.files(__package__) / "page" / name).read_text(encoding="utf-8")


def _digest(source: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(source.encode()).digest()).decode()}'"


def _packed(report: Report) -> str:
    """Deflated JSON in base64, where no name from the input can be taken for markup.

    A tag list is its position in `lists`, since many segments have the same ones.
    """
    positions: dict[TagList, int] = {}
    content = msgspec.json.encode(
        report,
        enc_hook=lambda tags: positions.setdefault(tags, len(positions)),
    )
    lists = [{"text": each.text, "count": each.count} for each in positions]
    document = msgspec.json.encode({"report": msgspec.Raw(content), "lists": lists})
    return base64.b64encode(zlib.compress(document)).decode()
