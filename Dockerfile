# docker build --platform linux/amd64 -t eacsuite .
#   --build-arg FETCH=no    leave out templates and seeds; mount TEMPLATEFLOW_HOME and EACSUITE_DATA instead
#   --build-arg BASE=IMAGE  another Debian or Ubuntu base whose python3 is 3.11 to 3.13
ARG BASE=debian:bookworm-slim

FROM ${BASE} AS build
COPY containers/system.sh /src/containers/
RUN sh /src/containers/system.sh python3-venv
COPY . /src
ARG FETCH=yes
RUN sh /src/containers/install.sh /src "${FETCH}"

FROM ${BASE}
LABEL org.opencontainers.image.title="eacsuite" \
      org.opencontainers.image.description="A BIDS App for the central extended amygdala" \
      org.opencontainers.image.version="0.1.0" \
      org.opencontainers.image.licenses="Apache-2.0 AND GPL-3.0-or-later"
COPY containers/system.sh /opt/
RUN sh /opt/system.sh && rm /opt/system.sh && useradd --uid 1000 --create-home eacsuite
COPY --from=build /opt/eacsuite /opt/eacsuite
ENV PATH=/opt/eacsuite/bin:${PATH} \
    LANG=C.UTF-8 \
    TEMPLATEFLOW_HOME=/opt/eacsuite/templateflow \
    EACSUITE_DATA=/opt/eacsuite/seeds
USER 1000
ENTRYPOINT ["/opt/eacsuite/bin/eacsuite"]
