"""Where the table lies in a text or a sheet: encoding, delimiters, header and rows."""
