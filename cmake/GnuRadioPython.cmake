# Sets PYTHON_EXECUTABLE, the interpreter that owns GNU Radio, and GR_PYTHON_DIR, the folder under
# the prefix where it looks for modules. Either may be given on the command line.

function(python_can_import result python module)
    execute_process(COMMAND "${python}" -c "import ${module}" RESULT_VARIABLE failed
                    OUTPUT_QUIET ERROR_QUIET)
    string(COMPARE EQUAL "${failed}" 0 found)
    set(${result} ${found} PARENT_SCOPE)
endfunction()

find_program(PYTHON_ON_PATH python3)
if(PYTHON_EXECUTABLE)
    set(candidates "${PYTHON_EXECUTABLE}")
else()
    set(candidates "${PYTHON_ON_PATH}" /usr/bin/python3)
endif()
foreach(candidate IN LISTS candidates)
    python_can_import(has_gnuradio "${candidate}" gnuradio.gr)
    if(has_gnuradio)
        set(PYTHON_EXECUTABLE "${candidate}" CACHE FILEPATH "The interpreter that owns GNU Radio")
        break()
    endif()
endforeach()
if(NOT has_gnuradio)
    message(FATAL_ERROR "GNU Radio does not load in ${candidates}. Install GNU Radio 3.10, "
                        "or give its interpreter with -DPYTHON_EXECUTABLE=...")
endif()

# In a conda environment, /usr/local would be the wrong place.
if(CMAKE_INSTALL_PREFIX_INITIALIZED_TO_DEFAULT AND DEFINED ENV{CONDA_PREFIX})
    string(FIND "${PYTHON_EXECUTABLE}" "$ENV{CONDA_PREFIX}/" position)
    if(position EQUAL 0)
        set_property(CACHE CMAKE_INSTALL_PREFIX PROPERTY VALUE "$ENV{CONDA_PREFIX}")
    endif()
endif()

if(NOT GR_PYTHON_DIR)
    execute_process(
        COMMAND "${PYTHON_EXECUTABLE}" -c [[
import os, site, sys
folders = [os.path.relpath(path, sys.argv[1]) for path in site.getsitepackages()]
usual = "lib/python%d.%d/site-packages" % sys.version_info[:2]
print(next((path for path in folders if path.lower().startswith("lib")), usual), end="")
]] "${CMAKE_INSTALL_PREFIX}"
        OUTPUT_VARIABLE GR_PYTHON_DIR)
endif()
message(STATUS "Installing for ${PYTHON_EXECUTABLE} into ${GR_PYTHON_DIR} of ${CMAKE_INSTALL_PREFIX}")

set(missing "")
foreach(module scipy numba threadpoolctl h5py tqdm matplotlib)
    python_can_import(found "${PYTHON_EXECUTABLE}" ${module})
    if(NOT found)
        string(APPEND missing " python3-${module}")
    endif()
endforeach()
if(missing)
    message(WARNING "${PYTHON_EXECUTABLE} lacks packages that gr-mmgamp needs. On Debian or Ubuntu:\n"
                    "  sudo apt-get install${missing}")
endif()
