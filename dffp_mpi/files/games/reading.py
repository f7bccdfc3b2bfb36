"""Reading the payoff matrix of a game."""

from pathlib import Path

from dffp_mpi.files.games import gambit
from dffp_mpi.files.options import DETECT, ReadOptions
from dffp_mpi.files.source import Source
from dffp_mpi.files.tables import reading as tables
from dffp_mpi.files.tables.strategy_labels import without_strategy_labels
from dffp_mpi.files.tables.table import Table
from dffp_mpi.files.text.decoding import decode


def read_payoff(path: Path, options: ReadOptions = DETECT) -> Table:
    """The payoff to the row player, from a table or a Gambit file."""
    source = Source(Path(path), options)
    stated = source.stated_format((*tables.FORMATS, "nfg"), {**tables.ALIASES, "gambit": "nfg"})
    long = None if source.path.suffix.lower() == ".nfg" else tables.read_long_csv(source, stated)
    source, table = long or (source, tables.read_binary_table(source, stated))
    if table is None:
        text = decode(source)
        if stated == "nfg" or (stated is None and (gambit.SIGNATURE.match(text) or source.suffix == ".nfg")):
            return gambit.read_nfg(source, text)
        table = tables.read_text_table(source, text, stated)
    # Text past the row labels would be a strategy that silently leaves the game.
    for expected, column in enumerate(table.left_out):
        if column.position != expected:
            table.index(column.position)
    return tables.reported(source, without_strategy_labels(source, table))
