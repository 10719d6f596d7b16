# One node on SQLite, on this machine's loopback. Put a TLS proxy in front of it, such as nginx.conf.
name: authai-relay

services:
  relay:
    build: { context: .., dockerfile: deploy/Dockerfile }
    restart: unless-stopped
    ports: ["127.0.0.1:3000:3000"]
    environment:
      AUTH_AI_JWT_SECRET_FILE: /run/secrets/jwt
      AUTH_AI_IDENTITY_SECRET_FILE: /run/secrets/identity
      AUTH_AI_JWT_SECRET_PREVIOUS_FILE: /run/secrets/jwt-previous
      AUTH_AI_IDENTITY_SECRET_PREVIOUS_FILE: /run/secrets/identity-previous
      # A proxy on this machine reaches the container through the network's gateway.
      AUTH_AI_TRUSTED_PROXIES: 172.29.0.1
    secrets: [jwt, identity, jwt-previous, identity-previous]
    volumes: ["data:/data"]
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    stop_grace_period: 130s

networks:
  default:
    ipam:
      config: [{ subnet: 172.29.0.0/24, gateway: 172.29.0.1 }]

secrets:
  jwt: { file: secrets/jwt }
  identity: { file: secrets/identity }
  jwt-previous: { file: secrets/jwt-previous }
  identity-previous: { file: secrets/identity-previous }

volumes:
  data:
