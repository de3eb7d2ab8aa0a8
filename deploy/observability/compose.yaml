# Adds a collector and Jaeger (http://localhost:16686) to the cluster of ../compose.yaml:
#
#   docker compose -f deploy/compose.yaml -f deploy/observability/compose.yaml up
#
# Compose resolves the paths below from the first file's directory.
services:
  outis:
    environment:
      OTEL_EXPORTER_OTLP_ENDPOINT: http://collector:4317
      # Every trace, to have something to look at. Leave the default under real load.
      OTEL_TRACES_SAMPLER: always_on

  collector:
    image: otel/opentelemetry-collector:0.120.0
    command: [--config=/etc/outis/collector.yaml]
    volumes:
      - ./observability/collector.yaml:/etc/outis/collector.yaml:ro
    depends_on: [jaeger]

  jaeger:
    image: jaegertracing/jaeger:2.4.0
    ports:
      - 127.0.0.1:16686:16686
