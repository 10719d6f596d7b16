# From the repository's root: docker build --file deploy/Dockerfile --tag authai-relay .
FROM rust:1.95-slim-bookworm AS build
WORKDIR /source
COPY . .
RUN cargo build --release --locked --bin authai-relay

FROM debian:bookworm-slim
# Debian keeps only the latest security update of a package, so a pinned version would stop installing.
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install --yes --no-install-recommends ca-certificates curl \
    && rm -rf /var/lib/apt/lists/* \
    && install --directory --owner=10001 --group=10001 --mode=0700 /data
COPY --from=build /source/target/release/authai-relay /usr/local/bin/
USER 10001:10001
# The default database is ./relay.db.
WORKDIR /data
VOLUME /data
ENV AUTH_AI_ENV=production
EXPOSE 3000
# Replace this check if you change the port, or give the relay TLS.
HEALTHCHECK --interval=10s --timeout=5s CMD ["curl", "--fail", "--silent", "http://127.0.0.1:3000/readyz"]
ENTRYPOINT ["authai-relay"]
