<?xml version="1.0" encoding="UTF-8"?>
<!-- Fast DDS passes messages through a shared-memory segment that belongs to the publisher. Its
     default of 512 kB is smaller than one image, so images get lost. The nodes use this
     profile unless you have one. Give it to the camera's driver too:
       export FASTRTPS_DEFAULT_PROFILES_FILE=<this file> -->
<profiles xmlns="http://www.eprosima.com/XMLSchemas/fastRTPS_Profiles">
  <transport_descriptors>
    <transport_descriptor>
      <transport_id>this_computer</transport_id>
      <type>SHM</type>
      <segment_size>33554432</segment_size>
    </transport_descriptor>
    <transport_descriptor>
      <transport_id>other_computers</transport_id>
      <type>UDPv4</type>
    </transport_descriptor>
  </transport_descriptors>
  <participant profile_name="pedtrack" is_default_profile="true">
    <rtps>
      <userTransports>
        <transport_id>this_computer</transport_id>
        <transport_id>other_computers</transport_id>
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
