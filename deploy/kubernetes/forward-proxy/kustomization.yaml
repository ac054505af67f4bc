# Switches the forward proxy on, inside the cluster. See docs/guides/any-program.md.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
resources:
  - service.yaml
  - network-policy.yaml
patches:
  - path: deployment-patch.yaml
