# ctest tries the source tree in GNU Radio's interpreter, before or after installation.

set(modules "${PROJECT_BINARY_DIR}/test_modules")
file(MAKE_DIRECTORY "${modules}/gnuradio")
file(CREATE_LINK "${PROJECT_SOURCE_DIR}/python/mmgamp" "${modules}/gnuradio/mmgamp" SYMBOLIC)

function(add_python_test name)
    add_test(NAME ${name} COMMAND "${PYTHON_EXECUTABLE}" -m ${ARGN})
    set_tests_properties(${name} PROPERTIES TIMEOUT 600
                         ENVIRONMENT "PYTHONPATH=${modules}:$ENV{PYTHONPATH}")
endfunction()

add_python_test(flowgraph gnuradio.mmgamp demo --frames 2)
add_python_test(simulate gnuradio.mmgamp simulate -o simulated)
add_python_test(estimate gnuradio.mmgamp estimate simulated/rx.sigmf-meta
                --link simulated/link.json -o simulated.npz)
set_tests_properties(simulate PROPERTIES FIXTURES_SETUP recording)
set_tests_properties(estimate PROPERTIES FIXTURES_REQUIRED recording)

python_can_import(has_pytest "${PYTHON_EXECUTABLE}" pytest)
if(has_pytest)
    foreach(area estimators blocks)
        add_python_test(qa_${area} pytest -p no:cacheprovider "${PROJECT_SOURCE_DIR}/tests/${area}")
    endforeach()
endif()
