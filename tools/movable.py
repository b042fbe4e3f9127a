"""Give a built page the charts that its notebook drew, and the script that draws them."""

import json
from pathlib import Path
from typing import Any

import vl_convert
from sphinx.application import Sphinx

from gcmlib.charts import MIME_TYPE, VERSION
from tools.notebooks import read


def charts(notebook: Path) -> list[dict[str, Any]]:
    """Return a notebook's charts, in order."""
    outputs = [output for cell in read(notebook).cells for output in cell.get("outputs", [])]
    return [output.data[MIME_TYPE] for output in outputs if MIME_TYPE in output.get("data", {})]


def add_to_page(app: Sphinx, page: str, *_: object) -> None:
    """Load Vega only on the pages that need it."""
    executed = Path(app.env.mystnb_config.output_folder) / f"{page}.ipynb"
    if executed.exists() and (specs := charts(executed)):
        text = json.dumps(specs, separators=(",", ":")).replace("<", "\\u003c")
        app.add_js_file(None, body=f"window.movableCharts = {text};")
        app.add_js_file("vega.js")
        app.add_js_file("movable.js")


def write_script(app: Sphinx) -> None:
    """Write Vega into the site, so that it needs no outside request."""
    if app.builder.format == "html":
        folder = Path(app.outdir) / "_static"
        folder.mkdir(parents=True, exist_ok=True)
        script = vl_convert.javascript_bundle(vl_version=VERSION)
        (folder / "vega.js").write_text(script, encoding="utf-8")
