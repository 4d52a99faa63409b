FROM python:3.13.13-slim-bookworm AS build
RUN python -m venv /opt/cleancross
WORKDIR /source
COPY pyproject.toml constraints.txt README.md ./
COPY streams streams
RUN --mount=type=cache,target=/root/.cache/pip /opt/cleancross/bin/pip install -c constraints.txt .

FROM python:3.13.13-slim-bookworm
RUN useradd --uid 10001 --create-home --home-dir /data cleancross
COPY --from=build /opt/cleancross /opt/cleancross
ENV PATH=/opt/cleancross/bin:$PATH PYTHONUNBUFFERED=1
USER 10001
WORKDIR /data
ENTRYPOINT ["cleancross"]
CMD ["--help"]
