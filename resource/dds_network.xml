<?xml version="1.0" encoding="UTF-8"?>
<!-- Fast DDS on every interface, with quick discovery, and a lost packet sent again within a sample rather than 3 s. -->
<profiles xmlns="http://www.eprosima.com">
  <!-- UDP alone: shared memory keeps the segments of a killed node, and takes containers for one host. -->
  <transport_descriptors>
    <transport_descriptor>
      <transport_id>udp</transport_id>
      <type>UDPv4</type>
    </transport_descriptor>
  </transport_descriptors>
  <participant profile_name="network" is_default_profile="true">
    <rtps>
      <userTransports><transport_id>udp</transport_id></userTransports>
      <useBuiltinTransports>false</useBuiltinTransports>
      <builtin>
        <discovery_config>
          <leaseAnnouncement><sec>0</sec><nanosec>250000000</nanosec></leaseAnnouncement>
        </discovery_config>
      </builtin>
      <!-- Fast DDS 3 matches a topic only after looking up its type, and a lookup made during start-up can be lost for good. -->
      <propertiesPolicy>
        <properties><property><name>fastdds.type_propagation</name><value>disabled</value></property></properties>
      </propertiesPolicy>
    </rtps>
  </participant>
  <data_writer profile_name="prompt" is_default_profile="true">
    <historyMemoryPolicy>PREALLOCATED_WITH_REALLOC</historyMemoryPolicy>
    <times><heartbeat_period><sec>0</sec><nanosec>20000000</nanosec></heartbeat_period></times>
  </data_writer>
</profiles>
