# For browsers. Point the Ingress or the Gateway here.
apiVersion: v1
kind: Service
metadata:
  name: osc-broker-public
  labels: { app.kubernetes.io/name: osc-broker }
spec:
  selector: { app.kubernetes.io/name: osc-broker }
  ports:
    - { name: http, port: 80, targetPort: public }
---
# For your services and operators: the API, the metrics and the console. Keep it inside the cluster.
apiVersion: v1
kind: Service
metadata:
  name: osc-broker-internal
  labels: { app.kubernetes.io/name: osc-broker }
spec:
  selector: { app.kubernetes.io/name: osc-broker }
  ports:
    - { name: http, port: 80, targetPort: internal }
