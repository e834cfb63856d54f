# For the Prometheus Operator. Add it to either kustomization: `components: [../monitoring]`.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
resources: [servicemonitor.yaml]
