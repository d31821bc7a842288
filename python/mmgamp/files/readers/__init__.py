"""One module per recording format; `recording.READERS` lists them."""
