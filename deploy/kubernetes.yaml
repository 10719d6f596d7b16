# Replicas on a Postgres and a Redis that you provide. First push the image, and make the secret:
#   kubectl create secret generic authai-relay --from-file=secrets/
# with the files jwt, identity, jwt-previous, identity-previous, db-url and redis-url. The two previous
# secrets are empty until a rotation.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: authai-relay
spec:
  replicas: 3
  selector:
    matchLabels: { app: authai-relay }
  strategy:
    rollingUpdate: { maxUnavailable: 0, maxSurge: 1 }
  template:
    metadata:
      labels: { app: authai-relay }
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      # The delay, then 30 s for replies and 90 s for token refreshes.
      terminationGracePeriodSeconds: 135
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile: { type: RuntimeDefault }
      containers:
        - name: relay
          image: registry.example/authai-relay:0.1.0
          ports:
            - { name: http, containerPort: 3000 }
            - { name: metrics, containerPort: 9464 }
          env:
            - { name: AUTH_AI_JWT_SECRET_FILE, value: /secrets/jwt }
            - { name: AUTH_AI_JWT_SECRET_PREVIOUS_FILE, value: /secrets/jwt-previous }
            - { name: AUTH_AI_IDENTITY_SECRET_FILE, value: /secrets/identity }
            - { name: AUTH_AI_IDENTITY_SECRET_PREVIOUS_FILE, value: /secrets/identity-previous }
            - { name: AUTH_AI_DB_URL_FILE, value: /secrets/db-url }
            - { name: AUTH_AI_REDIS_URL_FILE, value: /secrets/redis-url }
            - { name: AUTH_AI_METRICS_ADDR, value: "0.0.0.0:9464" }
            # Time for the ingress to stop sending requests to a pod that is going.
            - { name: AUTH_AI_SHUTDOWN_DELAY_SECONDS, value: "10" }
            # Change these two: your URL, and the network of your ingress controller.
            - { name: AUTH_AI_PUBLIC_URL, value: "https://relay.example" }
            - { name: AUTH_AI_TRUSTED_PROXIES, value: 192.0.2.0/24 }
          volumeMounts:
            - { name: secrets, mountPath: /secrets, readOnly: true }
          startupProbe:
            httpGet: { path: /healthz, port: http }
            periodSeconds: 2
            failureThreshold: 150
          livenessProbe:
            httpGet: { path: /healthz, port: metrics }
            timeoutSeconds: 5
          readinessProbe:
            httpGet: { path: /readyz, port: http }
            periodSeconds: 3
            timeoutSeconds: 3
          resources:
            requests: { cpu: 100m, memory: 128Mi }
            limits: { memory: 2Gi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
      volumes:
        - name: secrets
          secret: { secretName: authai-relay, defaultMode: 288 } # 0440
---
apiVersion: v1
kind: Service
metadata:
  name: authai-relay
spec:
  selector: { app: authai-relay }
  ports:
    - { name: http, port: 80, targetPort: http }
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: authai-relay
spec:
  maxUnavailable: 1
  selector:
    matchLabels: { app: authai-relay }
