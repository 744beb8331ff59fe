FROM rust:1.95-bookworm AS build
WORKDIR /source
COPY . .
RUN cargo build --profile dist --locked

FROM debian:bookworm-slim
RUN apt-get update \
    && apt-get install --yes --no-install-recommends ca-certificates tzdata \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --system --create-home --uid 10001 proxy-server
COPY --from=build /source/target/dist/bc-mcp-proxy /usr/local/bin/
USER 10001
ENV BC_LISTEN=0.0.0.0:8080 BC_STATE_DIR=/home/proxy-server/state
EXPOSE 8080
ENTRYPOINT ["bc-mcp-proxy"]
CMD ["serve"]
