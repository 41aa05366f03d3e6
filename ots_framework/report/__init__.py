"""What is made from a result: its view, terminal tables, pages, plots and stored files."""
