# UNTESTED: written from ingress-nginx's documentation, and never run. That project ended its maintenance in March 2026.
# Rolecall at rolecall.example.com, as the service `rolecall` in the namespace `rolecall`, guarding app.example.com.
# Rolecall runs with:
#   ROLECALL_PUBLIC_URL=https://rolecall.example.com
#   ROLECALL_COOKIE_DOMAIN=example.com
#   ROLECALL_RETURN_HOSTS=app.example.com

apiVersion: v1
kind: ConfigMap
metadata:
  name: rolecall-check
  namespace: default
data:
  # nginx takes a redirect from the check for an error, so this must not look like a navigation.
  Sec-Fetch-Mode: cors
---
apiVersion: networking.k8s.io/v1
kind: Ingress
metadata:
  name: app
  namespace: default
  annotations:
    nginx.ingress.kubernetes.io/auth-url: http://rolecall.rolecall.svc.cluster.local:8080/auth/forward/role=developer
    nginx.ingress.kubernetes.io/auth-proxy-set-headers: default/rolecall-check
    # The link to return to is added as `rd`. Every signed-out request is redirected, a script's too.
    nginx.ingress.kubernetes.io/auth-signin: https://rolecall.example.com/sign-in
    # The answer has `Authorization` and `Cookie` without what was for Rolecall.
    nginx.ingress.kubernetes.io/auth-response-headers: X-Auth-Request-User,X-Auth-Request-Email,X-Auth-Request-Preferred-Username,X-Auth-Request-Groups,X-Auth-Request-Roles,Authorization,Cookie
    # With the default of 4k, about 100 groups are enough for a 500.
    nginx.ingress.kubernetes.io/proxy-buffer-size: 64k
    nginx.ingress.kubernetes.io/proxy-busy-buffers-size: 128k
spec:
  ingressClassName: nginx
  tls:
    - hosts: [app.example.com]
  rules:
    - host: app.example.com
      http:
        paths:
          - path: /
            pathType: Prefix
            backend:
              service: {name: app, port: {number: 3000}}
