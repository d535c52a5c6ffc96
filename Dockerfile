# The first base needs Rust and a C compiler. The second needs only a glibc that is no older than
# the first's, and libgcc.
ARG BUILD_IMAGE=rust:1.95-slim-bookworm
ARG RUNTIME_IMAGE=gcr.io/distroless/cc-debian12

FROM ${BUILD_IMAGE} AS build
WORKDIR /src
COPY . .
RUN CARGO_PROFILE_DIST_STRIP=true cargo install --locked --profile dist --path . --root /out \
        --target-dir /tmp/target \
    && rm -r /tmp/target \
    && mkdir /out/empty

FROM ${RUNTIME_IMAGE}
COPY --from=build /out/bin/hansel /usr/local/bin/hansel
COPY --from=build --chown=65532:65532 /out/empty /run/nfd
COPY --from=build --chown=65532:65532 /out/empty /var/cache/hansel
COPY config/service.toml /etc/hansel/hansel.toml
USER 65532:65532
EXPOSE 6363/udp 6363/tcp
HEALTHCHECK --interval=10s --timeout=5s CMD ["hansel", "health"]
ENTRYPOINT ["hansel"]
CMD ["run", "--config", "/etc/hansel/hansel.toml"]
