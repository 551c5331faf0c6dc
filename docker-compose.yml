# Softgauge with PostgreSQL. docs/install.md says how to make the secrets and bring in the plant file.
name: softgauge

x-softgauge: &softgauge
  image: softgauge:local
  pull_policy: never
  init: true
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  logging: &logging
    driver: local # it rotates, and Docker's default does not

services:
  softgauge:
    <<: *softgauge
    build:
      context: .
      dockerfile: deploy/Dockerfile
    command: [serve, plant.toml, --host, 0.0.0.0, --port, "8000"]
    environment:
      SOFTGAUGE_DATABASE: postgresql://softgauge@database:5432/softgauge
    secrets: [database_password, read_token, write_token]
    volumes: ["data:/data"]
    networks: [default, storage]
    ports: ["127.0.0.1:8000:8000"]
    restart: unless-stopped
    stop_grace_period: 20s
    depends_on:
      database:
        condition: service_healthy
      demo-setup:
        condition: service_completed_successfully
        required: false

  database:
    image: postgres:15-bookworm
    environment:
      POSTGRES_USER: softgauge
      POSTGRES_DB: softgauge
      POSTGRES_PASSWORD_FILE: /run/secrets/database_password
    secrets: [database_password]
    volumes: ["database:/var/lib/postgresql/data"]
    networks: [storage]
    healthcheck:
      # Over TCP, where the temporary server of the first start does not listen.
      test: [CMD, pg_isready, --host, 127.0.0.1, --port, "5432", --username, softgauge]
      interval: 5s
      start_period: 60s
    security_opt: ["no-new-privileges:true"]
    restart: unless-stopped
    stop_grace_period: 60s
    logging: *logging

  demo-setup:
    <<: *softgauge
    profiles: [demo]
    entrypoint: [sh, /opt/softgauge/start.sh, python, /opt/softgauge/demo_plant.py]
    command: ["opc.tcp://demo-plant:4840"]
    volumes: ["data:/data"]
    network_mode: none
    healthcheck:
      disable: true

  demo-plant:
    <<: *softgauge
    profiles: [demo]
    command: [demo, showcase, --plant-only, --host, 0.0.0.0, --port, "4840"]
    healthcheck:
      disable: true

networks:
  storage:
    internal: true

volumes:
  data:
  database:

secrets:
  database_password:
    file: secrets/database_password
  read_token:
    file: secrets/read_token
  write_token:
    file: secrets/write_token
