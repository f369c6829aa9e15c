"""Each old name of `dashboards`, and what serves it."""

# fucbcore/_compat/forwarding.py explains the forms of an entry.
OLD_NAMES = {
    "dashboards.designs": "dashboards.text.designs",
    "dashboards.display": "dashboards.text.display",
    "dashboards.display:as_latex": "dashboards.export.latex:tabular",
    "dashboards.drawing": "dashboards.export.drawing",
    "dashboards.exhibits": "dashboards.text.paper_tables",
    "dashboards.exhibits:Exhibit": "dashboards.text.paper_tables:PaperTable",
    "dashboards.exhibits:exhibits_of": "dashboards.text.paper_tables:paper_tables_of",
    "dashboards.figures.style:series_colour": "dashboards._compat.replaced:series_colour",
    "dashboards.findings": "dashboards.text.findings",
    "dashboards.findings:model_cells": "dashboards.text.findings:non_trial_cells",
    "dashboards.findings:model_comparisons": "dashboards.text.findings:non_trial_comparisons",
    "dashboards.findings:model_findings": "dashboards.text.findings:non_trial_findings",
    "dashboards.labels": "pipeline.config.labels",
    "dashboards.latex": "dashboards.export.latex",
    "dashboards.league": "dashboards.text.league",
    "dashboards.tables": "dashboards.combining",
    "dashboards.tables:FORMAT_KEY": "pipeline.support.schema:FORMAT_KEY",
    "dashboards.tables:FORMAT_VERSION": "pipeline.support.schema:FORMAT_VERSION",
    "dashboards.tables:OPTIONAL": "pipeline.support.schema:OPTIONAL",
    "dashboards.tables:REQUIRED": "pipeline.support.schema:REQUIRED",
    "dashboards.tables:Sweep": "pipeline.results.reading:SweepTables",
    "dashboards.tables:UnreadableSweep": "pipeline.results.reading:UnreadableSweep",
    "dashboards.tables:load": "pipeline.results.reading:load",
    "dashboards.tables:parameter_columns": "pipeline.results.reading:parameter_columns",
    "dashboards.tables:sweep_folder": "pipeline.results.reading:sweep_folder",
    "dashboards.terminal": "dashboards.text.terminal",
    "dashboards.trial_tables": "dashboards.text.trial_tables",
    "dashboards.trials": "dashboards.text.trial_findings",
    "dashboards.trials:at_top_horizon": "dashboards._compat.replaced:at_top_horizon",
    "dashboards.trials:heterogeneity_findings": (
        "dashboards._compat.replaced:heterogeneity_findings"
    ),
    "dashboards.verdicts": "fucbcore.theory.verdicts",
}
