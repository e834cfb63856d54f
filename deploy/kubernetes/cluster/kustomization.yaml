# The pair become views, and workers do the reading.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [../standalone, workers.yaml]
patches:
  - target: {kind: StatefulSet, name: sketchd}
    patch: |
      - {op: add, path: /spec/template/spec/containers/0/args/-, value: --role=view}
