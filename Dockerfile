ARG BUILD_IMAGE=rust:1-bookworm
ARG RUN_IMAGE=debian:bookworm-slim

FROM ${BUILD_IMAGE} AS build
WORKDIR /source
COPY . .
RUN cargo build --release --locked

FROM ${RUN_IMAGE}
COPY --from=build /source/target/release/tieline /usr/local/bin/tieline
WORKDIR /tieline
USER 1000:1000
ENTRYPOINT ["/usr/local/bin/tieline"]
