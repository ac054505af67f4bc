# Gives the broker a callers file, and what it needs to fetch the cluster's signing keys. See docs/operating/deploying.md.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
resources:
  - service-account.yaml
patches:
  - path: deployment-patch.yaml
configMapGenerator:
  - name: osc-broker-callers
    files:
      - callers.yaml
