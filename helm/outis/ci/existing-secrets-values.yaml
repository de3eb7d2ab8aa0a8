tokens:
  existingSecret: own-tokens
tls:
  enabled: true
  mutual: true
  existingSecret: own-tls
  existingClientSecret: own-client-tls
mesh:
  secret:
    enabled: false
  tls:
    existingSecret: own-mesh-tls
