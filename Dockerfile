# Both bases are arguments, for mirrors and for docker/build-offline.sh.
ARG RUST_IMAGE=rust:1.95-slim-bookworm
ARG BASE_IMAGE=debian:bookworm-slim

FROM ${RUST_IMAGE} AS build
WORKDIR /src
COPY . .
RUN cargo install --locked --path . --root /out && mkdir /empty

FROM ${BASE_IMAGE}
COPY --from=build /out/bin/planaria /usr/local/bin/planaria
# The base has no certificate authorities, which sslmode=verify-full and https:// need.
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/ca-certificates.crt
# A new volume takes the owner of the folder that it is mounted on.
COPY --from=build --chown=7400:7400 /empty /data
COPY --from=build --chown=7400:7400 /empty /join
COPY --from=build --chown=7400:7400 /empty /gateway
# glibc would keep freed memory apart for each thread.
ENV MALLOC_ARENA_MAX=2
USER 7400:7400
ENTRYPOINT ["planaria"]
