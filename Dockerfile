# For macOS and Windows, with Docker Desktop. UNTESTED: we have never built or run this image.
#
#   docker build -t mcastlab .
#   docker run --rm -it --privileged -v "${PWD}:/data" mcastlab
#
# That gives the root shell which the manual assumes, with your folder as /data. Try `mcastlab doctor`
# and then `mcastlab demo`. A lab makes namespaces and network devices, so it needs --privileged.
# `mcastlab view` listens only on the container's own loopback, so -p does not publish it.
FROM debian:12

COPY . /opt/mcastlab
WORKDIR /opt/mcastlab
RUN bash scripts/setup \
    && .venv/bin/pip install --no-cache-dir --editable '.[all]' \
    && rm -rf /var/lib/apt/lists/*

ENV PATH="/opt/mcastlab/.venv/bin:$PATH"
WORKDIR /data
CMD ["bash"]
