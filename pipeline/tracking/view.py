"""A sweep's saved view: the columns and charts that MLflow's UI opens with.

MLflow has no call for this. The fields are those that its UI saves; the browser tests check them.
"""

import base64
import json
import os
import re
import zlib
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any
from urllib.parse import quote, urlencode

from pipeline.config.labels import shown
from pipeline.results.reading import SweepTables, swept_keys
from pipeline.tracking.passwords import without_credentials

_MODEL_COLUMNS = ("exponent_limit", "upper_rate", "lower_rate", "verdict", "exponent", "regret")
_TRIAL_COLUMNS = tuple(
    name + end for name in ("gain_over_uniform", "rule_gain") for end in ("", "_low", "_high")
)
_FIRST, _REST = "The sweep", "Model metrics"  # the second is MLflow's own name
_MOST_CHARTED = 100
# Columns that the UI always shows first. The name repeats the parameters, and the date says little.
_PINNED = {"attributes.`Run Name`": 110, "runDateAndNestInfo": 40}


def view_key(folder: Path) -> str:
    """Return the name of a sweep's folder in a form that is safe in a tag or an address."""
    return re.sub(r"[^\w.-]", "_", folder.resolve().name, flags=re.ASCII)


def member_tag(folder: Path) -> str:
    """Return the name of the tag that marks a run as part of this sweep."""
    return f"in_sweep.{view_key(folder)}"


def view_tag(folder: Path) -> str:
    """Return the name of the experiment's tag that holds this sweep's view."""
    return f"mlflow.sharedViewState.{view_key(folder)}"


def link(server: str, experiment: str, folder: Path, **more: str) -> str:
    """Return the address of a sweep's saved view, with `more` as further query parameters."""
    # Without the workflow type, the UI opens on its pages for language models.
    query = {"viewStateShareKey": view_key(folder), "workflowType": "machine_learning", **more}
    return (
        f"{server.rstrip('/')}/#/experiments/{experiment}/runs?{urlencode(query, quote_via=quote)}"
    )


def remote_link(experiment: str, folder: Path) -> str | None:
    """Return the address of a sweep's view if MLFLOW_TRACKING_URI names a server, or None.

    Any password in that variable is left out.
    """
    server = without_credentials(os.environ.get("MLFLOW_TRACKING_URI", ""))
    is_web = server.lower().startswith(("http://", "https://"))
    return link(server, experiment, folder) if is_web else None


def _width(*texts: str) -> int:
    """Return the width in pixels of a column that holds these texts."""
    return min(26 + 7 * max(map(len, texts)), 260)


def _columns(sweep: SweepTables, logged: Collection[str]) -> dict[str, int]:
    """Return the view's columns with their widths, which are narrow so that all are in sight."""
    cells = sweep.exponents
    columns = {
        f"params.`{key}`": _width(key, *map(shown, cells[key].drop_nulls()))
        for key in swept_keys(cells) or ["functional", "d"]
    }
    for name in _TRIAL_COLUMNS if "rule_gain" in logged else _MODEL_COLUMNS:
        if name == "verdict":
            columns["tags.`verdict`"] = _width(*cells["verdict"])
        elif name in logged:
            columns[f"metrics.`{name}`"] = _width(name)
    return columns | ({"tags.`notes`": 500} if "notes" in logged else {})


def _line(metric: str, *, by_step: bool = False) -> dict[str, Any]:
    """Return the settings of a line chart of one metric against the horizon.

    The UI's own logarithmic axes print every digit, so the x axis is the metric `log10_n`, unless
    `by_step` is true.
    """
    x = {"xAxisKey": "metric", "selectedXAxisMetricKey": "log10_n", "xAxisScaleType": "linear"}
    if by_step:
        x = {"xAxisKey": "step", "xAxisScaleType": "log"}
    return x | {
        "type": "LINE", "metricKey": metric, "selectedMetricKeys": [metric], "yAxisKey": "metric",
        "scaleType": "linear", "displayPoints": True, "lineSmoothness": 0,
        "useGlobalXaxisKey": False,
    }  # fmt: skip


def _charts(swept: Sequence[str], logged: Collection[str]) -> list[dict[str, Any]]:
    """Return the settings of the view's charts, for the metrics that were logged."""

    def first(*names: str) -> str | None:
        return next((name for name in names if name in logged), None)

    exponent, rate = first("exponent_limit", "exponent"), first("upper_rate", "lower_rate")
    charts = [_line("log10_regret")]
    if "gain_over_uniform" in logged:
        charts.insert(0, _line("gain_over_uniform", by_step=True))
    if exponent and rate:
        axes = {
            "xaxis": {"key": rate, "type": "METRIC"},
            "yaxis": {"key": exponent, "type": "METRIC"},
        }
        charts.append({"type": "SCATTER", **axes})
    charts.append(_line("log10_suboptimal"))
    if swept:
        shown_last = [exponent or "regret"]
        charts.append(
            {"type": "PARALLEL", "selectedParams": swept, "selectedMetrics": shown_last}
            | {"showAllRuns": True}
        )
    charts = [chart | {"metricSectionId": _FIRST} for chart in charts]
    # The UI adds a chart for each metric that has none, and this one is the others' x axis.
    charts.append(_line("log10_n") | {"metricSectionId": _REST, "deleted": True})
    shared = {"deleted": False, "isGenerated": False, "runsCountToCompare": _MOST_CHARTED}
    return [shared | chart | {"uuid": f"fucb-{k}"} for k, chart in enumerate(charts)]


def saved_view(sweep: SweepTables, logged: Collection[str], time: int) -> tuple[str, str]:
    """Return the name and value of the experiment's tag that holds a sweep's view.

    `logged` names the metrics and tags that some run has.
    """
    columns = _columns(sweep, logged)
    state = {
        "searchFilter": f"tags.`{member_tag(sweep.folder)}` = 'true'",
        "orderByKey": "tags.`mlflow.runName`",
        "orderByAsc": True,
        "selectedColumns": list(columns),
        "columnOrder": [*_PINNED, *columns],
        "columnWidths": _PINNED | columns,
        "runsHiddenMode": "SHOW_ALL",
        "compareRunCharts": _charts(swept_keys(sweep.exponents), logged),
        "compareRunSections": [
            {
                "uuid": name,
                "name": name,
                "display": name == _FIRST,
                "isReordered": True,
                "columns": 2,
            }
            for name in (_FIRST, _REST)
        ],
        "isAccordionReordered": True,
    }
    packed = "deflate;" + base64.b64encode(zlib.compress(json.dumps(state).encode())).decode()
    envelope = {"name": sweep.folder.resolve().name, "createdAt": time, "state": packed}
    return view_tag(sweep.folder), json.dumps(envelope)
