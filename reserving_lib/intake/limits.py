"""Sizes well above real use. Past one, intake refuses at once rather than exhaust the machine."""

FIELD_CHARACTERS = 100_000
COLUMNS = 2_000
UNPACKED_BYTES = 50 * 2**30
PACKING_RATIO = 200  # claims files pack about 5 to 20 times
WORKBOOK_BYTES = 2 * 2**30
SHEET_CELLS = 50_000_000  # of the rectangle up to the farthest cell
SPARSE_SHEET_CELLS = 2_000_000  # the same, where under 1% of it is filled
ROWS = 500_000_000
SPAN_YEARS = 100
ORIGINS = 600
FEATURE_LEVELS = 50_000
SEGMENTS = 5_000
TRIANGLE_CELLS = 20_000_000
AMOUNT = 1e15
TITLE_ROWS = 50
