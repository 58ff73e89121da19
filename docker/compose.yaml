# acqd beside Mosquitto, on a Linux host. docs/deployment.md says how to set the passwords.
name: acqd

services:
  broker:
    image: eclipse-mosquitto:2
    network_mode: host
    restart: unless-stopped
    volumes:
      - ./mosquitto.conf:/mosquitto/config/mosquitto.conf:ro
      - ./mosquitto.acl:/mosquitto/config/mosquitto.acl:ro
      - ./secrets/passwords:/mosquitto/config/passwords:ro

  acqd:
    build:
      context: ..
      dockerfile: docker/Dockerfile
    network_mode: host  # LSL finds streams by multicast and picks its own ports
    init: true
    restart: unless-stopped
    stop_grace_period: 30s  # time to close the recording
    depends_on: [broker]
    secrets: [mqtt_password]
    # Serial adapters. A `devices` entry would not follow one that is unplugged and comes back.
    device_cgroup_rules:
      - "c 188:* rw"  # ttyUSB
      - "c 166:* rw"  # ttyACM
    volumes:
      - /dev:/dev
      - ./service.toml:/rig/service.toml:ro
      - recordings:/rig/recordings
      - models:/rig/models

secrets:
  mqtt_password:
    file: ./secrets/acqd

volumes:
  recordings:
  models:
