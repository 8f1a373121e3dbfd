# Ampherd and Mosquitto. docs/guides/deployment.md makes the files that this needs, .env among them.
name: ampherd

x-service: &service
  # The owner of the folders below, so that they stay private and can still be edited.
  user: "${SITE_USER:?set SITE_USER in .env to your uid:gid}"
  restart: unless-stopped
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  logging:
    driver: local

services:
  mosquitto:
    <<: *service
    image: eclipse-mosquitto:2.0
    command: [mosquitto, -c, /etc/mosquitto/mosquitto.conf]
    ports: ["8883:8883"]
    volumes:
      - ./mosquitto:/etc/mosquitto:ro
      - ./mosquitto-data:/var/lib/mosquitto

  ampherd:
    <<: *service
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    init: true
    # So that it also stops first, while it can still send the chargers their fallback.
    depends_on: [mosquitto]
    stop_grace_period: 45s
    # The pages are plain HTTP. For drivers, put a proxy with TLS in front.
    ports: ["127.0.0.1:8080:8080"]
    environment:
      AMPHERD_BROKER__URL: mqtts://mosquitto:8883
      AMPHERD_BROKER__CA_FILE: /etc/ampherd/ca.crt
      AMPHERD_BROKER__USERNAME: ampherd
      AMPHERD_BROKER__PASSWORD: "${BROKER_PASSWORD:?set BROKER_PASSWORD in .env}"
      AMPHERD_BROKER__CLIENT_ID: "${BROKER_CLIENT_ID:?set BROKER_CLIENT_ID in .env}"
      AMPHERD_WEB__LISTEN: 0.0.0.0:8080
      AMPHERD_WEB__PASSWORD: "${WEB_PASSWORD:?set WEB_PASSWORD in .env}"
    volumes:
      - ./site:/site
      - ./mosquitto/certs/ca.crt:/etc/ampherd/ca.crt:ro
