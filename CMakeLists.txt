# The usual out-of-tree installation. The module is Python, so nothing is compiled.
cmake_minimum_required(VERSION 3.16)
project(gr-mmgamp LANGUAGES NONE)

include(cmake/GnuRadioPython.cmake)

set(PACKAGE_DIR "${GR_PYTHON_DIR}/gnuradio/mmgamp")
set(NOT_BUILT PATTERN __pycache__ EXCLUDE)
install(DIRECTORY python/mmgamp/ grc examples DESTINATION "${PACKAGE_DIR}" ${NOT_BUILT})
install(DIRECTORY grc/ DESTINATION share/gnuradio/grc/blocks ${NOT_BUILT})
install(DIRECTORY examples/ DESTINATION share/gnuradio/examples/mmgamp ${NOT_BUILT})
install(DIRECTORY docs DESTINATION share/doc/gr-mmgamp)
install(FILES README.md LICENSE DESTINATION share/doc/gr-mmgamp)

configure_file(cmake/gr-mmgamp.in bin/gr-mmgamp @ONLY)
install(PROGRAMS "${PROJECT_BINARY_DIR}/bin/gr-mmgamp" DESTINATION bin)

configure_file(cmake/Uninstall.cmake.in Uninstall.cmake @ONLY)
add_custom_target(uninstall "${CMAKE_COMMAND}" -P "${PROJECT_BINARY_DIR}/Uninstall.cmake")

enable_testing()
include(cmake/Tests.cmake)
