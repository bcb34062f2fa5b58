<?xml version="1.0" encoding="UTF-8"?>
<!-- Keeps every Fast DDS socket on 127.0.0.1. It needs ROS_AUTOMATIC_DISCOVERY_RANGE=SYSTEM_DEFAULT. -->
<profiles xmlns="http://www.eprosima.com">
  <transport_descriptors>
    <transport_descriptor>
      <transport_id>loopback</transport_id>
      <type>UDPv4</type>
      <receiveBufferSize>4194304</receiveBufferSize>
      <interfaceWhiteList><address>127.0.0.1</address></interfaceWhiteList>
      <!-- The most processes that can find each other. -->
      <maxInitialPeersRange>64</maxInitialPeersRange>
    </transport_descriptor>
  </transport_descriptors>
  <participant profile_name="loopback" is_default_profile="true">
    <rtps>
      <userTransports><transport_id>loopback</transport_id></userTransports>
      <useBuiltinTransports>false</useBuiltinTransports>
      <builtin>
        <discovery_config>
          <leaseAnnouncement><sec>4</sec><nanosec>0</nanosec></leaseAnnouncement>
          <initialAnnouncements><count>5</count><period><sec>0</sec><nanosec>250000000</nanosec></period></initialAnnouncements>
        </discovery_config>
        <metatrafficUnicastLocatorList><locator><udpv4><address>127.0.0.1</address></udpv4></locator></metatrafficUnicastLocatorList>
        <initialPeersList><locator><udpv4><address>127.0.0.1</address></udpv4></locator></initialPeersList>
      </builtin>
      <!-- Fast DDS 3 matches a topic only after looking up its type, and a lookup made during start-up can be lost for good. -->
      <propertiesPolicy>
        <properties><property><name>fastdds.type_propagation</name><value>disabled</value></property></properties>
      </propertiesPolicy>
    </rtps>
  </participant>
  <data_writer profile_name="prompt" is_default_profile="true">
    <historyMemoryPolicy>PREALLOCATED_WITH_REALLOC</historyMemoryPolicy>
    <!-- Loopback seldom loses a packet, so readers are not asked to acknowledge each one. -->
    <qos><disable_heartbeat_piggyback>true</disable_heartbeat_piggyback></qos>
    <times><heartbeat_period><sec>0</sec><nanosec>500000000</nanosec></heartbeat_period></times>
  </data_writer>
</profiles>
