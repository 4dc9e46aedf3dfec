# Untested: this file has never been built.
FROM rust:1-bookworm AS build
RUN rustup target add wasm32-unknown-unknown
WORKDIR /source
COPY . .
RUN ROLECALL_BUILD_WASM=required cargo build --locked --release

FROM debian:bookworm-slim
RUN apt-get update && apt-get install -y --no-install-recommends ca-certificates && rm -rf /var/lib/apt/lists/* \
    && groupadd --gid 999 rolecall && useradd --system --uid 999 --gid 999 --create-home --home-dir /data rolecall
COPY --from=build /source/target/release/rolecall /usr/local/bin/
# By number, which Kubernetes needs for runAsNonRoot.
USER 999:999
WORKDIR /data
VOLUME /data
# The database is /data/rolecall.db, unless a setting names another.
ENV ROLECALL_LISTEN=0.0.0.0:8080 ROLECALL_DATA_FOLDER=/data
EXPOSE 8080
ENTRYPOINT ["rolecall"]
CMD ["serve"]
