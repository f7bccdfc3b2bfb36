"""The evidence for the status: each check with its value and its limit."""

from dffp_mpi.report.parts import Section, Table
from dffp_mpi.report.wording import scientific
from dffp_mpi.results.summary_file import Check


def checks_section(checks: list[Check]) -> Section:
    rows = [
        [check.name, "passed" if check.passed else "FAILED", check.where, *map(scientific, (check.value, check.limit))]
        for check in sorted(checks, key=lambda check: check.passed)
    ]
    return Section("Checks", tables=[Table("", ("Check", "Result", "Where", "Value", "Limit"), rows, text_columns=3)])
