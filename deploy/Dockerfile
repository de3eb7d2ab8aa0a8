# From the repository's root:  docker build -f deploy/Dockerfile -t outis:0.1.0 .

ARG BUILD_IMAGE=rust:1.95-bookworm
# Needs libgcc, and a glibc no older than the build image's. It needs no shell.
ARG RUNTIME_IMAGE=gcr.io/distroless/cc-debian12:nonroot

FROM ${BUILD_IMAGE} AS build
ARG PROFILE=release
WORKDIR /src
COPY . .
RUN CARGO_PROFILE_RELEASE_STRIP=symbols cargo build --profile "$PROFILE" --locked --bin outis \
    && mkdir -p /out/state \
    && mv target/*/outis /out/ \
    && rm -r target

FROM ${RUNTIME_IMAGE}
COPY --from=build /out/outis /usr/local/bin/outis
# A new Docker volume takes its owner from the directory that it covers.
COPY --from=build --chown=65532:65532 /out/state /var/lib/outis
USER 65532:65532
# Clients, the mesh, and probes and metrics.
EXPOSE 7400 7401 7402
ENTRYPOINT ["/usr/local/bin/outis"]
CMD ["serve"]
