# classcharge with Valkey and Mosquitto. docs/deployment.md says how to write the secrets into .env.
name: classcharge

x-service: &service
  restart: unless-stopped
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  tmpfs: [/tmp]

services:
  classcharge:
    <<: *service
    build:
      context: ../..
      dockerfile: deploy/container/Dockerfile
    init: true
    stop_grace_period: 60s
    environment:
      CLASSCHARGE_API_TOKEN: ${CLASSCHARGE_API_TOKEN:?}
      STORE_URL: redis://:${VALKEY_PASSWORD:?}@valkey:6379/0
      MQTT_PASSWORD: ${MQTT_PASSWORD:?}
    ports:
      - ${LAN_ADDRESS:-127.0.0.1}:9000:9000
      - 127.0.0.1:8080:8080
    volumes:
      - ./site:/etc/classcharge:ro
      - data:/var/lib/classcharge
    ulimits:
      nofile: 65536
    depends_on:
      valkey: { condition: service_healthy }
      mosquitto: { condition: service_started }

  valkey:
    <<: *service
    image: valkey/valkey:8
    user: valkey
    command: >-
      valkey-server --requirepass ${VALKEY_PASSWORD:?}
      --appendonly yes --appendfsync always --maxmemory-policy noeviction
      --zset-max-listpack-entries 1024 --zset-max-listpack-value 128
    environment:
      REDISCLI_AUTH: ${VALKEY_PASSWORD:?}
    healthcheck:
      test: valkey-cli ping | grep -q PONG
      interval: 5s
      retries: 60
    volumes:
      - store:/data

  mosquitto:
    <<: *service
    image: eclipse-mosquitto:2
    user: mosquitto
    command:
      - sh
      - -ec
      - |
        umask 077
        mosquitto_passwd -c -b /tmp/passwords classcharge "$$MQTT_PASSWORD"
        mosquitto_passwd -b /tmp/passwords devices "$$MQTT_DEVICES_PASSWORD"
        exec mosquitto -c /mosquitto/config/mosquitto.conf
    environment:
      MQTT_PASSWORD: ${MQTT_PASSWORD:?}
      MQTT_DEVICES_PASSWORD: ${MQTT_DEVICES_PASSWORD:?}
    ports:
      - ${LAN_ADDRESS:-127.0.0.1}:1883:1883
    volumes:
      - ./mosquitto.conf:/mosquitto/config/mosquitto.conf:ro

volumes:
  data:
  store:
