apiVersion: v1
kind: Service
metadata:
  name: wattbid-ocpp
spec:
  type: LoadBalancer
  # Keeps each charger's address, by which failed logins are counted.
  externalTrafficPolicy: Local
  selector:
    app.kubernetes.io/name: wattbid
  ports:
    - name: ocpp
      port: 9000
      targetPort: ocpp
---
# For an ingress that has the certificate.
apiVersion: v1
kind: Service
metadata:
  name: wattbid-http
spec:
  selector:
    app.kubernetes.io/name: wattbid
  ports:
    - name: http
      port: 8080
      targetPort: http
