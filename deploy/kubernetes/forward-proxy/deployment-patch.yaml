apiVersion: apps/v1
kind: Deployment
metadata:
  name: osc-broker
spec:
  template:
    spec:
      containers:
        - name: broker
          ports:
            - { name: forward, containerPort: 3128 }
          env:
            - { name: FORWARD_PROXY_PORT, value: '3128' }
            # For callers in other namespaces, add this one's name to the host.
            - { name: FORWARD_PROXY_URL, value: 'http://osc-broker-forward:3128' }
