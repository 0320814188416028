# Put the sites in wattbid.toml beside this file, create the secret `wattbid` with WATTBID_TOKEN,
# WATTBID_STORE and WATTBID_NATS, name your image below, then: kubectl apply -k .
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - deployment.yaml
  - services.yaml
# A changed file gets a new name, so the nodes restart one by one.
secretGenerator:
  - name: wattbid-config
    files: [wattbid.toml]
images:
  - name: wattbid
    newName: registry.example.com/wattbid
    newTag: 0.1.0
