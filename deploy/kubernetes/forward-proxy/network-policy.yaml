# A pod with this label reaches only the broker and the cluster's DNS, if the network plugin enforces policies.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: osc-broker-confined
spec:
  podSelector:
    matchLabels: { osc-broker/confined: 'true' }
  policyTypes: [Egress]
  egress:
    - to:
        - podSelector:
            matchLabels: { app.kubernetes.io/name: osc-broker }
      ports: [{ port: 3128 }, { port: 3001 }]
    - to:
        - namespaceSelector:
            matchLabels: { kubernetes.io/metadata.name: kube-system }
          podSelector:
            matchLabels: { k8s-app: kube-dns }
      ports: [{ port: 53, protocol: UDP }, { port: 53, protocol: TCP }]
