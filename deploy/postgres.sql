-- The first start of compose.replicas.yaml's Postgres. The relay gets a plain role, since a superuser would bypass
-- row-level security.
\set password `cat /run/secrets/db-password`
CREATE ROLE relay LOGIN PASSWORD :'password';
CREATE DATABASE relay OWNER relay;
-- The image gave the superuser that password too. It still gets in from inside the container.
ALTER ROLE postgres PASSWORD NULL;
