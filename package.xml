<?xml version="1.0"?>
<?xml-model href="http://download.ros.org/schema/package_format3.xsd" schematypens="http://www.w3.org/2001/XMLSchema"?>
<package format="3">
  <name>budget_dmpc_ros</name>
  <version>0.1.0</version>
  <description>Spacecraft formation flight with certificate-carrying distributed model predictive control.</description>
  <maintainer email="maintainers@users.noreply.budgetdmpcros.example">Budgetdmpcros maintainers</maintainer>
  <license file="LICENSE">Apache-2.0</license>

  <buildtool_depend>ament_cmake</buildtool_depend>
  <buildtool_depend>rosidl_default_generators</buildtool_depend>

  <member_of_group>rosidl_interface_packages</member_of_group>

  <export>
    <build_type>ament_cmake</build_type>
  </export>
</package>
