"""Graphs, in every format.

- `edges`: text, xlsx, Parquet, npy or mat. The ends are the first two columns, or those named like `source` and
  `target`, `from` and `to`, `u` and `v`, or `node1` and `node2`. Nodes may be names, or numbers from 0, from 1 or with
  gaps. Between spaces, a name that holds a space needs quotes. Two whole numbers a line are read fastest.
- `adjacency`: a matrix in those formats or npz, in which any entry but 0 is an edge. Its header or first column has the
  names, which else count from 0. In `mtx` they count from 1.
- `adjlist`: each row has a node, and then its neighbours.
- `gml`, `graphml`, `gexf`, `pajek`, and node-link `json`: a node's name is its label or name, and else its id. GEXF's
  times are ignored.
- `sndlib`: native or XML. Demands are no edges.
- `matpower`: the buses but for those of type 4, joined by the branches and DC lines in service. They are named by
  `bus_name`, else by number.

A header such as `from,to` settles that rows are edges. Without one, rows that might be something else are read as
edges, with a note, if that gives a connected graph. They are refused if it does not, or if they are plainly a matrix or
neighbour lists. A row that starts with `#` is a comment, unless its first cell is quoted, is a node elsewhere or is
like `#1 Pizza`. A `#` before a known node always takes the edge out.

Agents follow the file's order of nodes, or their numeric order where all are whole numbers. Weights are ignored,
self-loops are dropped and repeated edges are merged. Nodes that share a label get their id added, as in `Paris_4`.
Names that differ only in case are two nodes. Nodes keep their longitude and latitude, or else a drawing's `x` and `y`.

Directions count only under `network.directed`. A row then runs from its first node, and entry (i, j) from i to j. Other
formats say which edges are directed. Topologies, SNDlib and MATPOWER always run both ways.
"""
