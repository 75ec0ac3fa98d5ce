"""Input that has rows at each of many sites: gridded data, or a long table.

Start with `base`, for what `Sites` do, and `opening`, which chooses among their three kinds:
`gridded` for a Dataset, `grouped` for a long table in memory, and `parquet_sites` for one that
stays in its files.
"""
