"""How much a reader takes on. Real files stay far below; docs/files.md lists these."""

MIB = 1024 * 1024

FILE_BYTES = 64 * MIB
WORKBOOK_BYTES = 256 * MIB
SOURCE_BYTES = 512 * MIB
FILES = 20_000
NESTING = 6
ROWS = 2_000_000
COLUMNS = 1_000
CELLS = 20_000_000
XML_DEPTH = 32
