cmake_minimum_required(VERSION 3.20)
project(budget_dmpc_ros)

option(MESSAGES_ONLY "Leave the Python sources and the data files to setup.py" OFF)
option(JOIN_TYPE_SUPPORT "Compile each C++ library of type support as one file. Tried on Kilted only" OFF)

find_package(ament_cmake REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(action_msgs REQUIRED)
include(cmake/wheel_includes.cmake)

file(GLOB interfaces RELATIVE "${CMAKE_CURRENT_SOURCE_DIR}" CONFIGURE_DEPENDS action/*.action msg/*.msg)
rosidl_generate_interfaces(${PROJECT_NAME} ${interfaces})
ament_export_dependencies(rosidl_default_runtime)

# Most of the time of the build goes into reading the same headers for each message.
if(JOIN_TYPE_SUPPORT)
  foreach(library c cpp fastrtps_c fastrtps_cpp)  # the templates of introspection_cpp clash in one file
    set(target ${PROJECT_NAME}__rosidl_typesupport_${library})
    set_target_properties(${target} PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
  endforeach()
endif()

# The solver's fast path. Python loads it with ctypes, so it needs no Python headers.
add_library(budget_dmpc_kernel SHARED kernel/kernel.cpp)
set_target_properties(budget_dmpc_kernel PROPERTIES CXX_STANDARD 17 CXX_VISIBILITY_PRESET hidden SUFFIX ".so")
target_compile_options(budget_dmpc_kernel PRIVATE -O3 -ffp-contract=off)
install(TARGETS budget_dmpc_kernel LIBRARY DESTINATION lib)

if(NOT MESSAGES_ONLY)
  # rosidl has installed a Python package of this name, which rules out ament_python_install_package.
  # Ours goes on top, and its __init__.py must replace the empty one even if their times match.
  install(CODE "set(ENV{CMAKE_INSTALL_ALWAYS} 1)")
  install(DIRECTORY ${PROJECT_NAME}/ DESTINATION "${PYTHON_INSTALL_DIR}/${PROJECT_NAME}"
    PATTERN "__pycache__" EXCLUDE PATTERN "*.pyc" EXCLUDE)
  install(DIRECTORY config launch resource DESTINATION share/${PROJECT_NAME}
    PATTERN "__pycache__" EXCLUDE PATTERN "*.pyc" EXCLUDE)
  install(FILES requirements.txt DESTINATION share/${PROJECT_NAME})

  file(GLOB nodes CONFIGURE_DEPENDS scripts/*_node)
  install(PROGRAMS ${nodes} scripts/prepare_launch DESTINATION lib/${PROJECT_NAME})
  install(PROGRAMS scripts/budget-dmpc DESTINATION bin)
endif()

if(BUILD_TESTING)
  # A quick subset, run on the installed package rather than the sources. `make test` runs everything.
  # ament_cmake_pytest is not used, since the build would then fail wherever that is not installed.
  # Tests that need the references in trials/ are left out, since the top of the checkout is not on the path.
  set(needing_trials model/orbit/test_chart.py model/shapes/test_shapes.py)
  list(TRANSFORM needing_trials PREPEND "--ignore=${CMAKE_CURRENT_SOURCE_DIR}/test/")
  foreach(path geometry model packaging/test_generated_messages.py packaging/test_share_dir.py)
    get_filename_component(name ${path} NAME_WE)
    set(results "${AMENT_TEST_RESULTS_DIR}/${PROJECT_NAME}/${name}.xunit.xml")
    ament_add_test(${name} RESULT_FILE "${results}" TIMEOUT 300 WORKING_DIRECTORY "${CMAKE_CURRENT_BINARY_DIR}"
      COMMAND "${Python3_EXECUTABLE}" -m pytest "${CMAKE_CURRENT_SOURCE_DIR}/test/${path}" "--junit-xml=${results}"
        --override-ini=pythonpath=test -p no:cacheprovider ${needing_trials})
  endforeach()
endif()

ament_package()
