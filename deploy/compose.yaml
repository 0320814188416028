# One node with SQLite. Put the site in config/wattbid.toml beside this file, then: docker compose up -d
name: wattbid

services:
  wattbid:
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    image: wattbid
    restart: unless-stopped
    ports:
      - "9000:9000"
      - "127.0.0.1:8080:8080"
    # WATTBID_TOKEN, chargers' passwords and other overrides.
    env_file:
      - path: secrets.env
        required: false
    volumes:
      - ./config:/etc/wattbid:ro
      - store:/var/lib/wattbid
    stop_grace_period: 20s
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]

volumes:
  store:
