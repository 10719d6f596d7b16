# Three replicas on Postgres and Redis, at ports 3000 to 3002 of this machine's loopback. List all three in
# the upstream block of nginx.conf.
name: authai-relay

x-relay: &relay
  build: { context: .., dockerfile: deploy/Dockerfile }
  restart: unless-stopped
  environment:
    AUTH_AI_JWT_SECRET_FILE: /run/secrets/jwt
    AUTH_AI_IDENTITY_SECRET_FILE: /run/secrets/identity
    AUTH_AI_JWT_SECRET_PREVIOUS_FILE: /run/secrets/jwt-previous
    AUTH_AI_IDENTITY_SECRET_PREVIOUS_FILE: /run/secrets/identity-previous
    AUTH_AI_DB_URL_FILE: /run/secrets/db-url
    AUTH_AI_REDIS_URL: redis://redis
    # A proxy on this machine reaches the containers through the network's gateway.
    AUTH_AI_TRUSTED_PROXIES: 172.29.0.1
  secrets: [jwt, identity, jwt-previous, identity-previous, db-url]
  depends_on:
    postgres: { condition: service_healthy }
    redis: { condition: service_started }
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  stop_grace_period: 130s

services:
  relay-1: { <<: *relay, ports: ["127.0.0.1:3000:3000"] }
  relay-2: { <<: *relay, ports: ["127.0.0.1:3001:3000"] }
  relay-3: { <<: *relay, ports: ["127.0.0.1:3002:3000"] }

  postgres:
    image: postgres:17
    restart: unless-stopped
    environment:
      POSTGRES_PASSWORD_FILE: /run/secrets/db-password
    secrets: [db-password]
    volumes: ["postgres:/var/lib/postgresql/data", "./postgres.sql:/docker-entrypoint-initdb.d/relay.sql:ro"]
    healthcheck:
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, relay]
      interval: 5s

  redis:
    image: redis:7
    restart: unless-stopped
    command: [redis-server, --save, "", --maxmemory, 128mb, --maxmemory-policy, volatile-ttl]

networks:
  default:
    ipam:
      config: [{ subnet: 172.29.0.0/24, gateway: 172.29.0.1 }]

secrets:
  jwt: { file: secrets/jwt }
  identity: { file: secrets/identity }
  jwt-previous: { file: secrets/jwt-previous }
  identity-previous: { file: secrets/identity-previous }
  db-password: { file: secrets/db-password }
  # postgres://relay:<that password>@postgres/relay
  db-url: { file: secrets/db-url }

volumes:
  postgres:
