"""From a file to rows and columns: text, CSV, workbooks, headers and times."""
