"""Summaries of results, whether stored, lazy or in memory.

Start with `summary`. It gives a table or a simulation to `cell_summary`, and a map to
`map_summary`.
"""
