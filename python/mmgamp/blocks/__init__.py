"""GNU Radio blocks: each moves data between its ports and a plain NumPy object."""
