apiVersion: apps/v1
kind: Deployment
metadata:
  name: osc-broker
  labels: { app.kubernetes.io/name: osc-broker }
spec:
  replicas: 2
  strategy:
    rollingUpdate: { maxUnavailable: 0, maxSurge: 1 }
  selector:
    matchLabels: { app.kubernetes.io/name: osc-broker }
  template:
    metadata:
      labels: { app.kubernetes.io/name: osc-broker }
    spec:
      # The pause below, the requests in flight, then up to 55 s to save the refreshes in flight.
      terminationGracePeriodSeconds: 190
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 1000
        runAsGroup: 1000
        fsGroup: 1000
        seccompProfile: { type: RuntimeDefault }
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: { app.kubernetes.io/name: osc-broker }
      containers:
        - name: broker
          image: osc-auth-broker
          ports:
            - { name: public, containerPort: 3000 }
            - { name: internal, containerPort: 3001 }
          envFrom:
            - configMapRef: { name: osc-broker }
          env:
            - { name: INTERNAL_PORT, value: '3001' }
            - { name: DATABASE_URL_FILE, value: /secrets/broker/database-url }
            - { name: ENCRYPTION_KEYS_FILE, value: /secrets/broker/encryption-keys }
            - { name: ADMIN_KEY_FILE, value: /secrets/broker/admin-key }
          volumeMounts:
            - { name: secrets, mountPath: /secrets/broker, readOnly: true }
          # The broker listens once it has migrated the database, or while it waits for one.
          startupProbe:
            httpGet: { path: /healthz, port: public }
            periodSeconds: 2
            failureThreshold: 150
          # Not /readyz: a restart during a database outage would lose the tokens that wait to be saved.
          livenessProbe:
            httpGet: { path: /healthz, port: public }
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet: { path: /readyz, port: public }
            periodSeconds: 5
            timeoutSeconds: 5
          lifecycle:
            # Keeps answering until every node has stopped sending requests here.
            preStop:
              exec: { command: [sleep, '5'] }
          resources:
            requests: { cpu: 100m, memory: 256Mi }
            limits: { memory: 1Gi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
      volumes:
        - name: secrets
          secret:
            secretName: osc-broker
            defaultMode: 288 # 0440
