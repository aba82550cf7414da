"""Files as bytes, lines and tables: gzip, BGZF, tabix, text in any encoding, spreadsheets and Parquet."""
