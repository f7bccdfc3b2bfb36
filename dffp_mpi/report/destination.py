"""Where a report goes. It replaces an earlier report, and nothing else."""

import os
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from dffp_mpi.errors import InputError
from dffp_mpi.results.atomic import replacing

PAGE_MARK = b'<meta name="generator" content="dffp report">'
_PAGE = "report.html"
_RECORD = ".written-by-dffp"  # lists the plots that a report may replace or remove
_PLOT_FILE = re.compile(r"[\w-]+\.(png|pdf)")


@dataclass(frozen=True)
class Destination:
    page: Path

    @classmethod
    def choose(cls, folders: Sequence[Path], out: Path | None) -> "Destination":
        """`out` is the page if it is named like one, and else its folder."""
        if out is None:
            return cls(folders[0] / _PAGE if len(folders) == 1 else Path(_PAGE))
        if out.suffix.lower() in (".pdf", ".png") and not os.path.isdir(out):
            raise InputError(f"A report is an HTML page, and --out is {out}. Give a folder, or a name ending in .html.")
        return cls(out if out.suffix.lower() in (".html", ".htm") and not os.path.isdir(out) else out / _PAGE)

    @property
    def plots(self) -> Path:
        return self.page.with_name(f"{self.page.stem}-plots")

    def check(self, plot_files: Sequence[str] = ()) -> None:
        existing = next(path for path in (self.plots, *self.plots.absolute().parents) if os.path.lexists(path))
        if not os.path.isdir(existing):
            raise InputError(f"{existing} is not a folder. Give another --out.")
        own = self._recorded()
        taken = [self.plots / name for name in plot_files if name not in own] + [self.page] * (not self._owns_page())
        for path in filter(os.path.lexists, taken):
            raise InputError(f"{path} exists, and no report wrote it. Move it, or give another --out.")

    def write(self, page: bytes, plot_files: Mapping[str, Path]) -> None:
        """`plot_files` are the drafts by their names."""
        self.check(list(plot_files))
        earlier = self._recorded()
        try:
            self.plots.mkdir(parents=True, exist_ok=True)
            # Recorded first, so that a report that is cut short can be made again.
            self._record(earlier | set(plot_files))
            for name, draft in plot_files.items():
                _replace(self.plots / name, draft.read_bytes())
            _replace(self.page, page)
            for name in earlier - set(plot_files):
                (self.plots / name).unlink(missing_ok=True)
            self._record(set(plot_files))
        except OSError as error:
            raise InputError(f"{self.page} cannot be written: {error.strerror}. Give another --out.") from None

    def _owns_page(self) -> bool:
        with suppress(OSError):
            if self.page.is_file():
                with open(self.page, "rb") as file:
                    return PAGE_MARK in file.read(512)
        return False

    def _recorded(self) -> set[str]:
        with suppress(OSError, ValueError):
            return set(filter(_PLOT_FILE.fullmatch, (self.plots / _RECORD).read_text().split()))
        return set()

    def _record(self, names: set[str]) -> None:
        _replace(self.plots / _RECORD, "".join(f"{name}\n" for name in sorted(names)).encode())


def _replace(path: Path, content: bytes) -> None:
    with replacing([path]) as (file,):
        file.write(content)
