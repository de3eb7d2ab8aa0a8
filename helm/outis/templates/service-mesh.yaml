apiVersion: v1
kind: Service
metadata:
  {{- include "outis.metadata" (list . "-mesh") | nindent 2 }}
    app.kubernetes.io/component: mesh
spec:
  clusterIP: None
  # Replicas must find each other before they are ready, and while they leave.
  publishNotReadyAddresses: true
  selector:
    {{- include "outis.replicaLabels" . | nindent 4 }}
  ports:
    - {name: mesh, port: 7401, targetPort: mesh, appProtocol: tcp}
    - {name: admin, port: 7402, targetPort: admin, appProtocol: http}
