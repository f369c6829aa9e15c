"""The summary that a sweep ends with."""

from dashboards import league, trials
from dashboards.display import EXPONENT_KEY, as_text, exponent_table
from dashboards.findings import headline_cells, notes
from pipeline.results.reading import Sweep

_MOST_ROWS = 40


def summary_text(sweep: Sweep) -> str:
    exponents = headline_cells(sweep.exponents)
    parts = [as_text(exponent_table(exponents.head(_MOST_ROWS)))]
    if exponents.height > _MOST_ROWS:
        parts[0] += f"\n... and {exponents.height - _MOST_ROWS} more cells, in the report."
    parts[0] += f"\n{EXPONENT_KEY}"
    parts.append("\n".join(notes(exponents)))
    if "comparisons" in sweep.tables:
        standings = league.standings_table(sweep.tables["comparisons"])
        parts.append(as_text(standings._replace(rows=standings.rows[:_MOST_ROWS])))
    if "gains" in sweep.tables:
        gains = trials.gains_table(trials.at_top_horizon(sweep.tables["gains"]).head(_MOST_ROWS))
        parts.append("Gain per subject, in the functional's units:\n" + as_text(gains))
        parts.append("\n".join(trials.heterogeneity_findings(sweep.tables["gains"])))
    return "\n\n".join(filter(None, parts))
