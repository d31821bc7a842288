import importlib.util

if importlib.util.find_spec("gnuradio.gr") is None:
    collect_ignore_glob = ["test_*.py"]
