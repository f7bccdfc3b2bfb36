"""Write the page, and its plots as files."""

import base64
import tempfile
from collections.abc import Sequence
from pathlib import Path

from dffp_mpi.errors import InputError
from dffp_mpi.report.contents import chapters
from dffp_mpi.report.destination import Destination
from dffp_mpi.report.parts import Plot
from dffp_mpi.report.style import TEXT_WIDTH, save_figure
from dffp_mpi.report.views import as_html
from dffp_mpi.results.load_run import Run
from dffp_mpi.version import VERSION


def write_report(runs: Sequence[Run], destination: Destination) -> None:
    """Everything is drawn before anything is written, so a refusal leaves nothing behind."""
    destination.check()
    try:
        with tempfile.TemporaryDirectory(prefix="dffp-report-") as drafts:
            page = _render(runs, Path(drafts), destination.plots.name)
            destination.write(page, {path.name: path for path in sorted(Path(drafts).iterdir())})
    except OSError as error:
        raise InputError(f"The plots cannot be drafted: {error}. Make room, or set TMPDIR to another folder.") from None


def _render(runs: Sequence[Run], drafts: Path, plots_folder: str) -> bytes:
    def embedded(plot: Plot) -> str:
        png, _ = save_figure(plot.figure, drafts / plot.name)
        return "data:image/png;base64," + base64.b64encode(png.read_bytes()).decode()

    return as_html(
        "page.html",
        chapters=chapters(runs),
        title=runs[0].summary.kind if len(runs) == 1 else f"{len(runs)} runs",
        embedded=embedded,
        text_width=TEXT_WIDTH,
        plots_folder=plots_folder,
        version=VERSION,
    ).encode()
