"""Starts GNU Radio Companion in this interpreter, so that its flowgraphs run in it too."""

import sys

try:
    import gi

    gi.require_version("Gtk", "3.0")
    gi.require_version("PangoCairo", "1.0")
    from gnuradio.grc.main import main
except (ImportError, ValueError) as error:
    sys.exit(
        f"error: GNU Radio Companion cannot start ({error}); on Debian or Ubuntu, run "
        "`sudo apt-get install gir1.2-gtk-3.0 librsvg2-common`"
    )

sys.exit(main())
