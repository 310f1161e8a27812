"""From files to tables: spreadsheets, publishers' downloads, and building a table from them."""
