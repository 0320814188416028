# Three nodes behind HAProxy, on one machine. Put the sites in config/wattbid.toml beside this file, and
# WATTBID_TOKEN, POSTGRES_PASSWORD and NATS_PASSWORD in .env, then: docker compose up -d
name: wattbid-cluster

services:
  node:
    build:
      context: ../..
      dockerfile: deploy/Dockerfile
    image: wattbid
    restart: unless-stopped
    deploy:
      replicas: 3
    depends_on:
      postgres:
        condition: service_healthy
      nats:
        condition: service_started
    environment:
      WATTBID_TOKEN: ${WATTBID_TOKEN:?set it in .env}
      WATTBID_STORE: postgres://wattbid:${POSTGRES_PASSWORD:?set it in .env}@postgres/wattbid
      WATTBID_NATS: nats://wattbid:${NATS_PASSWORD:?set it in .env}@nats:4222
      WATTBID_LOG_FORMAT: json
    volumes:
      - ./config:/etc/wattbid:ro
    stop_grace_period: 20s
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]

  balancer:
    image: haproxy:lts-alpine
    restart: unless-stopped
    depends_on: [node]
    ports:
      - "9000:9000"
      - "127.0.0.1:8080:8080"
    volumes:
      - ./haproxy.cfg:/usr/local/etc/haproxy/haproxy.cfg:ro

  postgres:
    image: postgres:17-alpine
    restart: unless-stopped
    environment:
      POSTGRES_USER: wattbid
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD}
    healthcheck:
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, wattbid]
      interval: 2s
      retries: 30
    volumes:
      - store:/var/lib/postgresql/data

  nats:
    image: nats:2-alpine
    restart: unless-stopped
    command: [--user, wattbid, --pass, "${NATS_PASSWORD}"]

volumes:
  store:
