apiVersion: v2
name: outis
description: A coordination service of identical, anonymous replicas
type: application
version: 0.1.0
appVersion: "0.1.0"
kubeVersion: ">=1.25.0-0"
keywords: [coordination, consensus, grpc]
