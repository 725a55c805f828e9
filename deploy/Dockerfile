# docker build --file deploy/Dockerfile --tag walgraph .
FROM rust:1.95-bookworm AS build
WORKDIR /build
COPY Cargo.toml Cargo.lock ./
COPY .cargo .cargo
COPY config config
COPY .fuzz .fuzz
COPY xtask xtask
COPY src src
RUN cargo build --release --locked && strip target/release/walgraph

# It has the C library, OpenSSL and the public authorities, and no shell.
FROM gcr.io/distroless/cc-debian12:nonroot
COPY --from=build /build/target/release/walgraph /usr/local/bin/walgraph
USER 65532:65532
ENV WALGRAPH_LISTEN=0.0.0.0:9480
EXPOSE 9480
ENTRYPOINT ["walgraph"]
CMD ["run"]
