"""The graph of a MATPOWER case: its buses, and the branches and DC lines in service."""

from dffp_mpi.files.graphs.graph import GraphBuilder, GraphFile
from dffp_mpi.files.graphs.matpower_case import Case, Matrix
from dffp_mpi.files.hints import counted, listing

ISOLATED = 4


def graph_of(case: Case) -> GraphFile:
    source, buses = case.source, case.matrix("bus")
    names = case.struct.find("bus_name")
    if not isinstance(names, tuple):
        if names is not None:
            source.note("bus_name is no plain list of names, so the buses' numbers are used.")
        names = None
    elif len(names) != len(buses):
        source.note(f"bus_name has {len(names)} names for {len(buses)} buses, so the buses' numbers are used.")
        names = None
    builder, numbers = GraphBuilder(source), _buses(buses, "BUS_I")
    for row, bus in enumerate(numbers):
        builder.add_node(bus, names[row] if names else "", buses.line(row))
    isolated = dict.fromkeys(
        bus for bus, kind in zip(numbers, buses.column("BUS_TYPE"), strict=True) if kind == ISOLATED
    )
    for bus in isolated:
        del builder.labels[bus]
    if isolated:
        source.note(f"left out the isolated buses (type 4), with their lines: {listing(list(isolated), most=6)}.")
    switched_off = 0
    for lines in (case.matrix("branch"), *([case.matrix("dcline")] if case.has("dcline") else [])):
        in_service = lines.column("BR_STATUS") != 0
        switched_off += int((~in_service).sum())
        for row, ends in enumerate(zip(_buses(lines, "F_BUS"), _buses(lines, "T_BUS"), strict=True)):
            if in_service[row] and isolated.keys().isdisjoint(ends):
                builder.links.append((*ends, lines.line(row)))
    if switched_off:
        source.note(f"left out {counted(switched_off, 'line')} whose status is 0.")
    return builder.graph("a MATPOWER case")


def _buses(matrix: Matrix, column: str) -> list[str]:
    numbers = matrix.column(column).tolist()
    for row, number in enumerate(numbers):
        if not number.is_integer():
            raise matrix.source.error(f"{number:g} is no bus number. Write a whole number.", matrix.line(row))
    return [str(int(number)) for number in numbers]
