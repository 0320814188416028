# From the repository's root: docker build -f deploy/Dockerfile -t wattbid .
FROM rust:1-slim-trixie AS build
WORKDIR /src
COPY . .
RUN --mount=type=cache,target=/usr/local/cargo/registry \
    --mount=type=cache,target=/src/target \
    cargo install --locked --profile dist --path . --root /out

FROM debian:trixie-slim
# The authorities vouch for a CPMS, an OpenADR server and webhooks. curl is the health check.
RUN apt-get update \
    && apt-get install -y --no-install-recommends ca-certificates curl \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --uid 10001 --no-create-home --shell /usr/sbin/nologin wattbid \
    && install -d -o wattbid -m 700 /var/lib/wattbid
COPY --from=build /out/bin/wattbid /usr/local/bin/wattbid
ENV WATTBID_CONFIG=/etc/wattbid/wattbid.toml \
    WATTBID_OCPP=0.0.0.0:9000 \
    WATTBID_HTTP=0.0.0.0:8080 \
    WATTBID_STORE=sqlite:///var/lib/wattbid/wattbid.db
USER 10001
WORKDIR /var/lib/wattbid
EXPOSE 9000 8080
HEALTHCHECK --interval=10s CMD ["curl", "--fail", "--silent", "http://127.0.0.1:8080/healthz"]
ENTRYPOINT ["wattbid"]
CMD ["serve"]
