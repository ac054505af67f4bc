# Never point an Ingress or a load balancer here: keys cross this port in clear.
apiVersion: v1
kind: Service
metadata:
  name: osc-broker-forward
  labels: { app.kubernetes.io/name: osc-broker }
spec:
  type: ClusterIP
  selector: { app.kubernetes.io/name: osc-broker }
  ports:
    - { name: tcp-forward, port: 3128, targetPort: forward }
