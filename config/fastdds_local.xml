<?xml version="1.0" encoding="UTF-8"?>
<!-- As fastdds.xml, for ROS traffic that is to stay on this computer. It needs ROS_LOCALHOST_ONLY=1
     or ROS_AUTOMATIC_DISCOVERY_RANGE=LOCALHOST, with which ROS adds loopback for discovery. -->
<profiles xmlns="http://www.eprosima.com/XMLSchemas/fastRTPS_Profiles">
  <transport_descriptors>
    <transport_descriptor>
      <transport_id>this_computer</transport_id>
      <type>SHM</type>
      <maxMessageSize>8388608</maxMessageSize>
      <segment_size>33554432</segment_size>
    </transport_descriptor>
  </transport_descriptors>
  <participant profile_name="pedtrack" is_default_profile="true">
    <rtps>
      <userTransports>
        <transport_id>this_computer</transport_id>
      </userTransports>
      <useBuiltinTransports>false</useBuiltinTransports>
      <builtin>
        <discovery_config>
          <!-- A publisher keeps images in its segment for a killed node until this ends. With the
               default of 20 s, a driver that has the small segment starves the other nodes. -->
          <leaseDuration><sec>3</sec><nanosec>0</nanosec></leaseDuration>
          <!-- With the default of 3 s, a restarted node can go unnoticed for that long. -->
          <leaseAnnouncement><sec>0</sec><nanosec>500000000</nanosec></leaseAnnouncement>
        </discovery_config>
      </builtin>
    </rtps>
  </participant>
</profiles>
