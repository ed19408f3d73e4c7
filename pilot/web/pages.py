"""The live page and the API page. They share the report's look, and ask no other host for anything."""

from base64 import b64encode
from hashlib import sha256
from importlib.resources import files
from typing import Any

from jinja2 import ChoiceLoader, Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from ...replay import report
from ...replay.report.document import CHARTS, asset

_SCALARS = {"minimum": "≥ {}", "maximum": "≤ {}", "default": "default {}"}


def _allowed(sources: list[str]) -> str:
    return (
        " ".join(f"'sha256-{b64encode(sha256(each.encode()).digest()).decode()}'" for each in sources)
        or "'none'"
    )


def _render(template: str, scripts: list[str], **context: object) -> str:
    loader = ChoiceLoader([PackageLoader(str(__package__)), PackageLoader(report.__name__)])
    templates = Environment(loader=loader, autoescape=True, undefined=StrictUndefined)
    style = asset("style.css")
    policy = (
        f"default-src 'none'; script-src {_allowed(scripts)}; style-src {_allowed([style])}; "
        "connect-src 'self'; img-src data:; base-uri 'none'; form-action 'none'"
    )
    parts = {"style": Markup(style), "scripts": list(map(Markup, scripts)), "data": "null"}
    return templates.get_template(template).render(policy=policy, **parts, **context)


def live_page(origin: str) -> str:
    script = (files(str(__package__)) / "live.js").read_text("utf-8")
    return _render("live.html", [*map(asset, CHARTS), script], title="Live market", origin=origin)


def api_page(document: dict[str, Any]) -> str:
    operations = [
        (method.upper(), path, operation)
        for path, methods in document["paths"].items()
        for method, operation in methods.items()
    ]
    schemas, info = document["components"]["schemas"], document["info"]
    context = {"operations": operations, "schemas": schemas, "shape": _shape, "linked": _linked}
    return _render("api.html", [], title=info["title"], intro=info["description"], **context)


def _linked(content: dict[str, Any]) -> Markup:
    ((media_type, body),) = content.items()
    return _shape(body["schema"]) if media_type == "application/json" else Markup("{}").format(media_type)


def _shape(schema: dict[str, Any]) -> Markup:
    """A JSON schema in a few words."""
    if "$ref" in schema:
        return Markup('<a href="#{0}">{0}</a>').format(schema["$ref"].rpartition("/")[2])
    if "anyOf" in schema:
        return Markup(" or ").join(map(_shape, schema["anyOf"]))
    if "enum" in schema:
        return Markup(", ").join(Markup("<code>{}</code>").format(word) for word in schema["enum"])
    if "prefixItems" in schema:
        return Markup("[{}]").format(Markup("; ").join(map(_shape, schema["prefixItems"])))
    if schema.get("type") == "array":
        return Markup("list of {}").format(_shape(schema.get("items", {})))
    bounds = [
        form.format("2⁵³ − 1" if schema[key] == 2**53 - 1 else f"{schema[key]:,.0f}")
        for key, form in _SCALARS.items()
        if type(schema.get(key)) in (int, float)
    ]
    return Markup("{}").format(
        ", ".join([schema.get("contentEncoding") or schema.get("type", "any"), *bounds])
    )
