"""Reading text, tables, graphs, games and problems as people save them."""
