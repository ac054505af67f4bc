# Set the image and PUBLIC_URL, create the secret, then `kubectl apply -k`. See docs/operating/deploying.md.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - deployment.yaml
  - services.yaml
  - disruption-budget.yaml
images:
  - name: osc-auth-broker
    newName: registry.example.com/osc-auth-broker
    newTag: 0.1.0
configMapGenerator:
  - name: osc-broker
    literals:
      - PUBLIC_URL=https://auth.example.com
      - ALLOWED_RETURN_ORIGINS=https://app.example.com
      # How many proxies add to X-Forwarded-For on the way in: here, the ingress controller.
      - TRUST_PROXY=1
# components:
#   # Lets pods call with their service account's token, and no stored key. Edit callers/callers.yaml first.
#   - callers
#   # Lets unmodified programs call through HTTPS_PROXY. See docs/guides/any-program.md.
#   - forward-proxy
