apiVersion: apps/v1
kind: Deployment
metadata:
  name: wattbid
spec:
  replicas: 3
  strategy:
    rollingUpdate:
      maxSurge: 1
      maxUnavailable: 0
  selector:
    matchLabels:
      app.kubernetes.io/name: wattbid
  template:
    metadata:
      labels:
        app.kubernetes.io/name: wattbid
    spec:
      automountServiceAccountToken: false
      # Otherwise the services below would appear as WATTBID_* variables.
      enableServiceLinks: false
      terminationGracePeriodSeconds: 30
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        seccompProfile:
          type: RuntimeDefault
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: wattbid
      containers:
        - name: wattbid
          image: wattbid
          args: [serve, --log-format, json]
          envFrom:
            - secretRef:
                name: wattbid
          ports:
            - name: ocpp
              containerPort: 9000
            - name: http
              containerPort: 8080
          readinessProbe:
            httpGet:
              path: /healthz
              port: http
            periodSeconds: 2
          # The ports open only once the store's format is up to date, which a restart would roll back.
          startupProbe:
            tcpSocket:
              port: http
            periodSeconds: 2
            failureThreshold: 300
          # Not /healthz: a node outlives an outage of PostgreSQL or NATS, and a restart would not help.
          livenessProbe:
            tcpSocket:
              port: http
          # SIGTERM closes the ports at once, and the services take a moment to forget a pod.
          lifecycle:
            preStop:
              exec:
                command: [sleep, "5"]
          resources:
            requests:
              cpu: 500m
              memory: 256Mi
            limits:
              memory: 2Gi
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - name: config
              mountPath: /etc/wattbid
              readOnly: true
      volumes:
        - name: config
          secret:
            secretName: wattbid-config
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: wattbid
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: wattbid
