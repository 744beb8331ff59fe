# Two replicas and their database, for a gateway on this machine that does the TLS. docs/server.md has the steps.
# Its values come from a file .env beside it. The password stands in a URL, so make it of letters and digits.
services:
  server:
    build: .
    restart: unless-stopped
    deploy:
      replicas: 2
    # A write under way has its deadline of 50 seconds, and 10 more.
    stop_grace_period: 70s
    ports:
      - "127.0.0.1:8080-8081:8080"
    environment:
      BC_BEHIND_PROXY: "1"
      BC_PUBLIC_URL: ${BC_PUBLIC_URL:?}
      BC_TENANT_ID: ${BC_TENANT_ID:?}
      BC_CLIENT_ID: ${BC_CLIENT_ID:?}
      BC_CLIENT_SECRET: ${BC_CLIENT_SECRET:?}
      BC_ENVIRONMENT: ${BC_ENVIRONMENT:-Production}
      BC_COMPANY: ${BC_COMPANY:?}
      BC_CONFIGURATION_NAME: ${BC_CONFIGURATION_NAME:-}
      BC_WEBHOOK_SECRET: ${BC_WEBHOOK_SECRET:-}
      BC_METRICS_LISTEN: 0.0.0.0:9090
      BC_DATABASE_URL: postgres://journal:${DATABASE_PASSWORD:?}@database/journal?sslmode=disable
    networks: [default, database]
    depends_on:
      database:
        condition: service_healthy

  database:
    image: postgres:15
    restart: unless-stopped
    environment:
      POSTGRES_USER: journal
      POSTGRES_PASSWORD: ${DATABASE_PASSWORD:?}
    networks: [database]
    volumes:
      - journal:/var/lib/postgresql/data
    healthcheck:
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, journal]
      interval: 2s
      retries: 30

networks:
  database:
    internal: true

volumes:
  journal:
