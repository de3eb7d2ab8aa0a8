tls:
  enabled: true
  mutual: true
