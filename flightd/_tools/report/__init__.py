"""A flight's report: one HTML file that runs no script and fetches nothing."""

from flightd._tools.report._aside import make_report
from flightd._tools.report._page import report_html

__all__ = ["make_report", "report_html"]
